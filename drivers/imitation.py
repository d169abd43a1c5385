"""A recording as a small device would have delivered it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivers.blocks import split_by_lead_off
from drivers.devices import Device
from drivers.resampling import Resampler
from drivers.source import Block, Channel, Samples, Source, SourceError


class _Amplifier:
    """The analogue band of one lead, by the bilinear transform. It holds still through missing samples."""

    def __init__(self, band_hz: tuple[float, float], fs: float) -> None:
        low, high = (math.tan(math.pi * corner_hz / fs) for corner_hz in band_hz)
        self._high_pass = 1 / (1 + low), (1 - low) / (1 + low)
        norm = 1 + math.sqrt(2) * high + high**2
        self._low_pass = high**2 / norm, 2 * (high**2 - 1) / norm, (1 - math.sqrt(2) * high + high**2) / norm
        self._state: tuple[float, float, float, float] | None = None

    def filter(self, samples: Samples) -> Samples:
        present = np.isfinite(samples)
        values = samples[present].tolist()
        output = np.full(len(samples), np.nan)
        if not values:
            return output
        (pass_gain, leak), (gain, a1, a2) = self._high_pass, self._low_pass
        previous, coupled, z1, z2 = self._state or (values[0], 0.0, 0.0, 0.0)  # settled on the first sample
        for index, value in enumerate(values):
            coupled = pass_gain * (value - previous) + leak * coupled
            previous = value
            values[index] = smooth = gain * coupled + z1
            z1 = 2 * gain * coupled - a1 * smooth + z2
            z2 = gain * coupled - a2 * smooth
        self._state = previous, coupled, z1, z2
        output[present] = values
        return output


class _Radio:
    """Decides which packets are lost."""

    def __init__(self, device: Device, seed: int) -> None:
        self._device = device
        self._random = np.random.default_rng([seed, 1])  # apart from the draws that time the packets
        self._decided = np.zeros(0, dtype=np.bool_)

    def lost(self, count: int) -> NDArray[np.bool_]:
        """A flag for each of the next `count` samples."""
        size = self._device.packet_samples
        packets = math.ceil(max(0, count - len(self._decided)) / size)
        fates = np.repeat(100 * self._random.random(packets) < self._device.loss_percent, size)
        lost: NDArray[np.bool_] = np.concatenate([self._decided, fates])
        self._decided = lost[count:]
        return lost[:count]


def _digitised(channel: Channel, device: Device) -> Channel:
    if not channel.calibrated:
        return Channel(channel.name, channel.unit)
    lowest, highest = device.counts
    return Channel(
        channel.name, channel.unit, 1000 / device.step_uv, 0, max(-lowest - 1, highest).bit_length() + 1
    )


class DeviceSource(Source):
    """A source's leads with the device's rate, band, range, resolution and lost packets.

    It is unpaced: give `paced` the device's packet size and jitter.
    """

    def __init__(self, source: Source, device: Device, *, seed: int = 0) -> None:
        self._source, self._device, self._seed = source, device, seed
        given = source.info
        if not device.fs / 1000 <= given.fs <= device.fs * 1000:
            raise SourceError(f"{given.name} is at {given.fs:g} Hz, too far from an ECG's rate; check --fs")
        self._radio = _Radio(device, seed)
        self._resampler = Resampler(given.fs, device.fs, len(given.leads) + 1)
        self._amplifiers = [_Amplifier(device.band_hz, device.fs) for _ in given.leads]
        channels = tuple(_digitised(given.channels[lead], device) for lead in given.leads)
        self._calibrated = [channel.calibrated for channel in channels]
        low_hz, high_hz = device.band_hz
        note = (
            f"imitating {device.name}: {device.fs:g} samples a second, {low_hz:g} to {high_hz:g} Hz, "
            f"{device.loss_percent:g} % of packets lost"
        )
        if not all(self._calibrated):
            note += "; its range and resolution are not applied, since the recording's scale is unknown"
        self.info = replace(
            given,
            fs=device.fs,
            channels=channels,
            leads=tuple(range(len(channels))),
            length=None if given.length is None else self._resampler.output_length(given.length),
            notes=(*given.notes, note),
        )

    def blocks(self) -> Iterator[Block]:
        try:
            for block in self._source.blocks():
                # One more column carries the lead-off flag through the change of rate, as NaN.
                flag = np.full(len(block.samples), np.nan if block.lead_off else 0.0)
                leads = block.samples[:, self._source.info.leads]
                events = block.events
                for piece in self._deliver(self._resampler.push(np.column_stack([leads, flag]))):
                    yield replace(piece, events=events, arrival_s=block.arrival_s)
                    events = ()
        except SourceError:
            yield from self._deliver(self._resampler.flush())
            raise
        yield from self._deliver(self._resampler.flush())

    def _deliver(self, resampled: Samples) -> Iterator[Block]:
        samples = np.column_stack([amp.filter(resampled[:, i]) for i, amp in enumerate(self._amplifiers)])
        counts_per_mv = 1000 / self._device.step_uv
        counts = np.clip(np.rint(samples * counts_per_mv), *self._device.counts)
        samples = np.where(self._calibrated, counts / counts_per_mv, samples)
        samples[self._radio.lost(len(samples))] = np.nan
        return split_by_lead_off(samples, np.isnan(resampled[:, -1]))

    def stop(self) -> None:
        self._source.stop()

    def details(self) -> dict[str, object]:
        return {**self._source.details(), "device": self._device.name, "seed": self._seed}

    def close(self) -> None:
        self._source.close()
