import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.resampling import Resampler


def resampled(samples, fs_in, fs_out, cuts=()):
    resampler = Resampler(fs_in, fs_out, samples.shape[1])
    output = np.concatenate([*map(resampler.push, np.split(samples, cuts)), resampler.flush()])
    assert len(output) == resampler.output_length(len(samples))
    return output


def tone(hz, fs, count):
    return np.sin(2 * np.pi * hz * np.arange(count) / fs)[:, None]


@pytest.mark.parametrize(
    ("fs_in", "fs_out"), [(360, 130), (360, 512), (250, 250), (10_050, 192.3), (128, 10_050)]
)
def test_a_tone_keeps_its_size_and_its_time(fs_in, fs_out):
    output = resampled(tone(40, fs_in, 2 * fs_in), fs_in, fs_out)
    assert len(output) / fs_out == pytest.approx(2, abs=0.01)
    inner = slice(int(0.2 * fs_out), -int(0.2 * fs_out))
    np.testing.assert_allclose(output[inner], tone(40, fs_out, len(output))[inner], atol=2e-3)


def test_what_the_new_rate_cannot_hold_is_removed():
    assert np.abs(resampled(tone(100, 360, 720), 360, 130)[20:-20]).max() < 1e-3


@pytest.mark.parametrize("fs_out", [130, 512])
def test_a_gap_keeps_its_length_and_does_not_spread(fs_out):
    samples = np.full((1080, 2), 5.0)
    samples[360:720, 0] = np.nan
    output = resampled(samples, 360, fs_out)
    assert np.isnan(output).sum(axis=0).tolist() == [fs_out, 0]
    np.testing.assert_allclose(output[~np.isnan(output)], 5)


@given(st.lists(st.integers(0, 400), max_size=6), st.sampled_from([130, 180, 192.3, 360, 720]))
def test_any_split_gives_the_same_output(cuts, fs_out):
    samples = np.random.default_rng(0).normal(size=(400, 2))
    samples[100:110, 1] = np.nan
    np.testing.assert_array_equal(
        resampled(samples, 360, fs_out, sorted(cuts)), resampled(samples, 360, fs_out)
    )
