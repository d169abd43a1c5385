"""A known delay, put into a real pipeline's stage, must come out in the right place."""

import time

import numpy as np
import pytest

from drivers.synthetic import synthetic_ecg
from streaming import Pipeline
from streaming.profiler.board import TimedBoard
from streaming.profiler.compute import algorithm_delay, time_blocks
from streaming.profiler.host import verdict
from streaming.profiler.paced import time_paced

FS, BLOCK = 250, 8
PERIOD_US = 32_000
ECG, R_PEAKS = synthetic_ecg(64, FS)  # 2,000 blocks
SIGNAL = ECG[:, None]
USUAL_US = {"prepare": 3, "call": 1, "detector": 21, "mains": 11, "denoiser": 41}  # each with 1 for its call


class Clock:
    """Moves only when it is told to."""

    now_ns = 0

    def __call__(self):
        return self.now_ns

    def spend(self, microseconds):
        self.now_ns += round(microseconds * 1000)

    def seconds(self):
        return self.now_ns / 1e9


class Delayed(Pipeline):
    """Each lap costs its usual time, and `stage` also `extra_us(number of the block)`."""

    def __init__(self, spend, stage=None, extra_us=None):
        super().__init__(FS)
        self.spend, self.stage, self.extra_us = spend, stage, extra_us

    def reset(self):
        super().reset()
        self.blocks = 0

    def push(self, block):
        return self.push_in_stages(block, lambda name: None)

    def push_in_stages(self, block, lap):
        self.blocks += 1

        def delayed_lap(name):
            self.spend(USUAL_US[name] + (self.extra_us(self.blocks) if name == self.stage else 0))
            lap(name)

        return super().push_in_stages(block, delayed_lap)


def every(blocks, microseconds):
    return lambda number: 0 if number % blocks else microseconds


@pytest.mark.parametrize("stage", ["detector", "mains", "denoiser"])
@pytest.mark.parametrize(
    ("one_in", "shown_by"),
    [
        (1, {"p50", "p99", "p99.9", "max"}),
        (50, {"p99", "p99.9", "max"}),
        (400, {"p99.9", "max"}),
        (2000, {"max"}),
    ],
)
def test_a_delay_shows_in_its_stage_and_its_percentiles_only(stage, one_in, shown_by):
    clock = Clock()
    report = time_blocks(Delayed(clock.spend, stage, every(one_in, 5000)), SIGNAL, BLOCK, clock)

    for percentile in ("p50", "p99", "p99.9", "max"):
        delay_us = 5000 * (percentile in shown_by)
        assert report["block_us"][percentile] == 77 + delay_us
        for name in ("detector", "mains", "denoiser"):
            assert report["stages"][name]["us"][percentile] == USUAL_US[name] - 1 + delay_us * (name == stage)
    mean_us = 77 + 5000 / one_in
    assert report["realtime_factor"] == pytest.approx(PERIOD_US / mean_us, rel=1e-4)
    assert report["stages"][stage]["share"] == pytest.approx(
        (mean_us - 78 + USUAL_US[stage]) / mean_us, rel=1e-3
    )
    assert report["histogram_us"][-1] == {"up_to": 8192, "count": 2000 // one_in}


def test_a_real_sleep_is_seen_by_the_real_clock():
    def sleep(microseconds):
        if microseconds > 1000:
            time.sleep(microseconds / 1e6)

    report = time_blocks(Delayed(sleep, "mains", every(40, 20_000)), SIGNAL[: 200 * BLOCK], BLOCK)
    assert report["block_us"]["p99"] >= 20_000
    assert report["stages"]["mains"]["us"]["p99"] >= 19_000


def test_the_stages_of_a_block_that_spans_several_hops_are_added_up():
    clock = Clock()
    report = time_blocks(Delayed(clock.spend), SIGNAL, 1024, clock)
    rounds = report["block_us"]["p50"] / 77
    assert rounds > 1
    assert report["stages"]["detector"]["us"]["p50"] == 20 * rounds


def test_the_algorithm_s_delay_is_kept_apart_from_blocks_and_compute():
    pipeline = Pipeline(FS)
    alone = algorithm_delay(pipeline, SIGNAL)
    assert alone["clean_ms"] == pytest.approx(1000 * pipeline.delay)

    pipeline.reset()
    found_at = [index for index, sample in enumerate(SIGNAL) for _ in pipeline.push(sample).beats]
    waits_ms = [1000 * (index - R_PEAKS[index >= R_PEAKS][-1]) / FS for index in found_at]
    assert alone["beat_ms"]["p50"] == pytest.approx(np.median(waits_ms), abs=8)

    clock = Clock()
    slow = time_blocks(Delayed(clock.spend, "denoiser", every(1, 100_000 - 77)), SIGNAL, 1, clock)
    assert slow["beat_delay_ms"]["p50"] == pytest.approx(alone["beat_ms"]["p50"] + 100)


class PunctualBoard:
    """Sends each block on time, whether or not anybody reads; a sleeping reader takes 100 us to wake."""

    def __init__(self, clock, blocks):
        self.clock, self.started_s = clock, 0.0
        self.arrivals_s = [number * PERIOD_US / 1e6 for number in range(1, blocks + 1)]

    def samples(self):
        for number, arrival_s in enumerate(self.arrivals_s):
            if self.clock.seconds() < arrival_s:
                self.clock.now_ns = round(arrival_s * 1e9) + 100_000
            yield SIGNAL[number * BLOCK : (number + 1) * BLOCK]


def test_a_stall_is_charged_to_every_block_that_it_holds_up():
    clock = Clock()
    pipeline = Delayed(clock.spend, "denoiser", every(100, 10 * PERIOD_US))
    paced = time_paced(pipeline, PunctualBoard(clock, 150), BLOCK, clock.seconds)
    assert paced["missed_deadlines"] == 10  # though only one block was slow
    assert paced["due_to_output_us"]["p50"] == 177
    assert paced["due_to_output_us"]["max"] == pytest.approx(10 * PERIOD_US + 177, rel=1e-4)
    assert paced["wake_up_us"]["p50"] == 100
    assert paced["wake_up_us"]["max"] == pytest.approx(9 * PERIOD_US + 177, rel=1e-4)


@pytest.mark.parametrize("leads", [1, 12, 40])
def test_the_board_delivers_every_sample_and_none_early(leads):
    signal = np.outer(ECG[:400], np.ones(leads))
    signal[100:110] = np.nan
    board = TimedBoard(signal, 5000, 10, blocks=60)
    received = np.concatenate(list(board.samples()))
    sent = np.concatenate([signal, signal[:200]])  # it starts over when the signal runs out
    assert np.array_equal(np.isnan(received), np.isnan(sent))
    present = np.isfinite(sent[:, 0])
    assert np.corrcoef(received[present, -1], sent[present, -1])[0, 1] > 0.999
    assert np.all(np.array(board.arrivals_s) - board.started_s >= 0.002 * np.arange(1, 61) - 1e-4)


@pytest.mark.parametrize(
    ("factor", "slowest_us", "missed", "emulated", "expected"),
    [
        (
            900,
            8000,
            0,
            False,
            "Keeps up: 900 times real time; slowest block 8 ms of 32 ms (75 % headroom); 0 of",
        ),
        (900, 8000, 3, False, "Keeps up, but late at times"),
        (2.5, 40_000, 0, False, "Keeps up, but late at times: 2.5 times"),
        (0.8, 50_000, 90, False, "Too slow"),
        (900, 8000, 0, True, "No verdict: this processor is emulated"),
    ],
)
def test_the_verdict(factor, slowest_us, missed, emulated, expected):
    blocks = {"realtime_factor": factor, "period_us": PERIOD_US, "block_us": {"max": slowest_us}}
    assert verdict(blocks, {"missed_deadlines": missed, "blocks": 100}, emulated=emulated).startswith(
        expected
    )
