import base64
import http.client
import json
import socket
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest

from drivers.source import Block
from streaming.outputs.view import server
from streaming.outputs.view.access import Access
from streaming.outputs.view.feed import HISTORY_S
from streaming.outputs.view.server import LiveView
from tests.streaming.outputs.runs import FS, LIMIT_S, Fed, ecg, running, wait_until


def connection(view):
    return closing(http.client.HTTPConnection("127.0.0.1", urlsplit(view.url).port, timeout=LIMIT_S))


def status_of(view, path, method="GET", **headers):
    with connection(view) as link:
        link.request(method, path, headers=headers)
        with link.getresponse() as response:
            return response.status


def first_frame(view, path="/stream"):
    with connection(view) as link:
        link.request("GET", path)
        with link.getresponse() as response:
            while response.readline() != b"event: frame\n":
                pass
            return json.loads(response.readline().removeprefix(b"data: "))


def points(piece):
    return np.frombuffer(base64.b64decode(piece["points"]), "<f8")


def test_by_default_only_this_computers_own_pages_are_answered():
    with LiveView() as view:
        address = urlsplit(view.url)
        assert (address.hostname, address.path) == ("127.0.0.1", "/")
        for path in ("/", "/page.js", "/stream"):
            assert status_of(view, path) == 200
            assert status_of(view, path, Host="localhost:9", Origin="http://localhost:9") == 200
            for host in ("example.org", "127.0.0.1.example.org", "localhost@example.org"):
                assert status_of(view, path, Host=host) == 403
            for origin in ("http://example.org", "null", "http://127.0.0.1:1"):
                assert status_of(view, path, Origin=origin) == 403
        assert status_of(view, "/server.py") == status_of(view, "/../recorder/files.py") == 404
        assert status_of(view, "/", "POST") == 405


def test_a_named_address_needs_the_token_for_everything():
    with LiveView(host="127.0.0.1") as view:
        root = urlsplit(view.url).path
        assert len(root) > 20
        for name in ("", "page.js", "stream"):
            assert status_of(view, root + name, Host="raspberrypi:8000") == 200
            assert status_of(view, root + name, Origin="http://example.org") == 403
            for wrong in ("/", root[:-2] + "/", "/%C3%A9" + root[2:]):
                assert status_of(view, wrong + name) == 403


def test_the_address_for_every_interface_names_this_computer_and_each_token_is_new():
    assert Access("0.0.0.0").url(80).startswith(f"http://{socket.gethostname()}:80/")
    assert Access("::1").url(80).startswith("http://[::1]:80/")
    assert Access("::1").root != Access("::1").root


def test_a_port_that_is_taken_is_refused_in_one_line():
    with (
        LiveView() as view,
        pytest.raises(OSError, match=r"cannot serve the live page.*in use.*another port"),
    ):
        LiveView(port=urlsplit(view.url).port)


def test_the_raw_trace_does_not_wait_for_the_clean_one():
    signal = ecg(1)
    signal[5] = np.nan
    with LiveView() as view, running(source := Fed(), view) as seen:
        source.feed([Block(signal)])
        wait_until(lambda: seen.samples)
        frame = first_frame(view, "/stream?channel=99")
    np.testing.assert_array_equal(points(frame["raw"]), signal[:, 0])
    assert len(points(frame["clean"])) == 0


def test_a_fast_signal_is_thinned_without_losing_a_peak():
    signal = np.zeros((10_000, 1))
    signal[4567], signal[4568] = 3, -2
    with LiveView() as view, running(source := Fed(fs=10_000), view) as seen:
        source.feed([Block(signal)])
        wait_until(lambda: seen.samples)
        thinned = points(first_frame(view)["raw"])
    assert (len(thinned), thinned[456], thinned[457]) == (1000, 3, -2)


def test_a_browser_that_reads_nothing_slows_nobody_and_is_cut_off(monkeypatch):
    monkeypatch.setattr(server, "STALLED_S", 0.1)
    monkeypatch.setattr(server, "FRAME_EVERY_S", 0.001)
    block = Block(ecg(HISTORY_S))
    with LiveView() as view, running(source := Fed(), view) as seen, connection(view) as stalled:
        stalled.request("GET", "/stream")
        wait_until(lambda: view._browsers)
        fed = []
        wait_until(lambda: source.feed([block]) or fed.append(block) or not view._browsers)
        wait_until(lambda: seen.samples == len(fed) * HISTORY_S * FS)
        monkeypatch.undo()
        assert first_frame(view)["raw"]["start"] == seen.samples - HISTORY_S * FS
