"""Runs a test in a network namespace of its own, which has nothing but loopback.

LSL announces itself to the network, and its ports listen on every interface. So pylsl is imported in no other
place: not even at the top of a test module.
"""

import functools
import importlib
import os
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

_ENTER = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
# With no multicast, streams are found by asking each of LSL's ports on loopback.
_LSL_CONFIG = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""
_ONLY_LOOPBACK = "import socket; assert [name for _, name in socket.if_nameindex()] == ['lo']"


def _run(*words, **environment):
    environment["PATH"] = f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"  # where `ip` may be
    return subprocess.run(
        [*_ENTER, sys.executable, *words],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )


@functools.cache
def _can_isolate():
    try:
        return sys.platform == "linux" and _run("-S", "-c", _ONLY_LOOPBACK).returncode == 0
    except OSError:
        return False


def isolated(test):
    """The test is given pylsl and a folder, in another process."""

    def outside(tmp_path):
        if find_spec("pylsl") is None or not _can_isolate():
            pytest.skip("needs pylsl, and a network namespace with nothing but loopback")
        config = tmp_path / "lsl_api.cfg"
        config.write_text(_LSL_CONFIG, encoding="utf-8")
        module = Path(test.__code__.co_filename).relative_to(ROOT).with_suffix("")
        done = _run("-m", __name__, ".".join(module.parts), test.__name__, tmp_path, LSLAPICFG=str(config))
        assert done.returncode == 0, done.stderr

    outside.inside = test
    return outside


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    test = getattr(importlib.import_module(sys.argv[1]), sys.argv[2]).inside
    test(importlib.import_module("pylsl"), Path(sys.argv[3]))
