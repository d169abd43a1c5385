import math
from dataclasses import replace

import numpy as np
import pytest

from drivers.pacing import PacedSource, paced
from drivers.synthetic import SyntheticSource, synthetic_ecg


class LateClock:
    """Time passes only in sleep, and every sleep runs over."""

    now = 1000.0

    def sleep(self, seconds):
        self.now += seconds + 0.003


def deliveries(duration_s, speed, work_s=lambda count: 0, **options):
    """Each block, with the time since the start at which it came."""
    clock = LateClock()
    source = SyntheticSource(duration_s, 360)
    came = []
    for block in PacedSource(source, speed, clock=lambda: clock.now, sleep=clock.sleep, **options).blocks():
        came.append((clock.now - 1000, block))
        clock.now += work_s(len(came))
    return came


@pytest.mark.parametrize("speed", [1, 0.5, 20])
def test_no_sample_is_early_and_lateness_does_not_add_up(speed):
    came = deliveries(120, speed, work_s=lambda count: 3.0 if count == 10 else 0.001)
    due_s = np.cumsum([len(block.samples) for _, block in came]) / 360 / speed
    late_s = np.array([time_s for time_s, _ in came]) - due_s
    assert late_s.min() >= 0 and late_s[-20:].max() < 0.05
    samples = np.concatenate([block.samples for _, block in came])
    np.testing.assert_allclose(samples[:, 0], synthetic_ecg(120, 360)[0], atol=1e-12)


def test_a_stall_does_not_move_the_time_at_which_a_block_was_due():
    steady, stalled = deliveries(2, 1), deliveries(2, 1, work_s=lambda count: 0.5)
    assert [block.arrival_s for _, block in steady] == [block.arrival_s for _, block in stalled]


def test_packets_come_in_order_within_their_jitter_and_waiting_is_never_silent():
    came = deliveries(30, 1, packet_samples=180, jitter_s=0.05)
    assert np.diff([time_s for time_s, _ in came]).max() <= 0.25
    late_s = (
        np.array([block.arrival_s for _, block in came if len(block.samples)]) - 1000 - np.arange(1, 61) / 2
    )
    assert 0 <= late_s.min() < 0.01 and 0.04 < late_s.max() <= 0.05


def test_full_speed_and_live_sources_are_not_paced():
    source = SyntheticSource(1)
    assert paced(source, math.inf) is source
    source.info = replace(source.info, live=True)
    assert paced(source, 1) is source
