from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from drivers.devices import DEVICES
from drivers.imitation import DeviceSource
from drivers.source import Block, Channel, Source, SourceError, StreamInfo
from drivers.synthetic import synthetic_ecg
from tests.drivers.files.reading import drain


class Given(Source):
    def __init__(self, samples, fs, *, size=500, unit="mV", off_blocks=(), error=None):
        self.info = StreamInfo("given", fs, (Channel("RESP", "NU"), Channel("II", unit)), (1,), len(samples))
        self._rows = np.split(np.column_stack([samples * 0, samples]), range(size, len(samples), size))
        self._off_blocks, self._error = off_blocks, error

    def blocks(self):
        yield from (Block(rows, index in self._off_blocks) for index, rows in enumerate(self._rows))
        if self._error:
            raise SourceError(self._error)


def through(source, name, seed=0, **changes):
    return drain(DeviceSource(source, replace(DEVICES[name], **{"loss_percent": 0, **changes}), seed=seed))


@pytest.mark.parametrize(
    ("name", "fs"), [("ad8232", 192.3), ("handheld", 300), ("watch", 512), ("chest-strap", 130)]
)
def test_a_device_gives_scipys_filters_at_its_rate_on_its_grid(name, fs):
    device = DEVICES[name]
    reading = through(Given(synthetic_ecg(10, 1000)[0] + 40, 1000), name)
    assert (reading.info.fs, reading.info.length) == (fs, len(reading.lead))
    ideal = synthetic_ecg(10, fs)[0][: len(reading.lead)]
    sections = [
        signal.butter(1, device.band_hz[0], "high", fs=fs),
        signal.butter(2, device.band_hz[1], fs=fs),
    ]
    expected = signal.lfilter(*sections[1], signal.lfilter(*sections[0], ideal - ideal[0]))
    np.testing.assert_allclose(reading.lead[: len(expected)], expected, atol=0.006)
    counts = reading.lead * reading.channel.counts_per_unit
    np.testing.assert_allclose(counts, np.rint(counts), atol=1e-9)


def test_a_large_signal_clips_unless_its_scale_is_unknown():
    ecg = 10 * synthetic_ecg(5, 360)[0]
    assert through(Given(ecg, 360), "ad8232").lead.max() == pytest.approx(337 * 4.44e-3)
    unscaled = through(Given(ecg, 360, unit="adu"), "ad8232")
    assert unscaled.lead.max() > 8 and "scale is unknown" in unscaled.info.notes[0]


def test_whole_packets_are_lost_by_the_seed_alone():
    ecg = synthetic_ecg(73 * 4, 130)[0]
    lossy = through(Given(ecg, 130), "chest-strap", loss_percent=20).lead
    lost = np.isnan(lossy).reshape(-1, 73)
    assert np.array_equal(lost.all(axis=1), lost.any(axis=1)) and 0.15 < lost.mean() < 0.25
    np.testing.assert_array_equal(
        through(Given(ecg, 130, size=61), "chest-strap", loss_percent=20).lead, lossy
    )
    other = through(Given(ecg, 130), "chest-strap", seed=1, loss_percent=20).lead
    assert not np.array_equal(np.isnan(other), np.isnan(lossy))


def test_lead_off_and_the_samples_before_an_error_come_through():
    ecg = synthetic_ecg(6, 500)[0]
    ecg[1000:1500] = np.nan
    reading = through(Given(ecg, 500, off_blocks=[2], error="cut"), "handheld")
    assert (len(reading.lead), reading.error) == (1800, "cut")
    assert np.flatnonzero(reading.lead_off).tolist() == list(range(600, 900))
    np.testing.assert_array_equal(np.isnan(reading.lead), reading.lead_off)
