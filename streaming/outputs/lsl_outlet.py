"""A run as three streams of Lab Streaming Layer (LSL): the raw samples, the clean trace and the beats."""

import hashlib
import socket
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from drivers.liblsl import import_pylsl
from drivers.source import Channel, Samples, SourceError
from streaming.outputs.interface import Output, OutputError, Update
from streaming.outputs.run_events import Summary
from streaming.outputs.sample_times import SampleTimes
from streaming.outputs.status import Status

DEFAULT_NAME = "ecgstream"

_MICROVOLTS_PER_MV = 1000
_LATEST_BEAT_S = 60.0  # no beat is decided this long after its stretch of the clean trace
_LINGER_S = 0.5  # LSL drops whatever a reader has not fetched when a stream ends


class LslOutlet(Output):
    """Publishes NAME-raw, NAME-clean and NAME-beats, each stamped with when its samples were taken.

    Anyone on the network can find and read them: LSL has no password and no encryption.
    """

    def __init__(self, name: str = DEFAULT_NAME) -> None:
        # LSL pastes a name into its queries, between single quotes.
        if not name.strip() or not name.isprintable() or "'" in name:
            raise ValueError(f"an LSL stream needs a printable name with no apostrophe, not {name!r}")
        try:
            self._pylsl = import_pylsl()
        except SourceError as error:
            raise OutputError(str(error)) from error
        self._name = name
        self._outlets: dict[str, Any] = {}

    def start(self, status: Status) -> None:
        self._status, info = status, status.info
        self._times = SampleTimes(info.fs)
        self._raw_samples = self._clean_samples = 0
        leads = [info.channels[lead] for lead in info.leads]
        self._raw_scales, self._clean_scales = _scales(info.channels), _scales(leads)
        raw_types = ["ECG" if index in info.leads else "Misc" for index in range(len(info.channels))]
        streams = {
            "raw": self._trace("raw", info.channels, raw_types),
            "clean": self._trace("clean", leads, ["ECG"] * len(leads)),
            "beats": self._stream("beats", "Markers", 1, 0.0, "string"),
        }
        processing = streams["clean"].desc().append_child("processing")
        processing.append_child_value("preset", status.pipeline.settings["preset"])
        try:
            self._outlets = {part: self._pylsl.StreamOutlet(stream) for part, stream in streams.items()}
        except RuntimeError:
            raise OutputError("LSL cannot open a network port; check its settings in lsl_api.cfg") from None

    def _stream(self, part: str, kind: str, channels: int, fs: float, value_format: str) -> Any:
        # By this ID a recorder finds the stream again after a restart. A file's name stays private.
        origin = ascii((socket.gethostname(), self._status.info.name))
        name = f"{self._name}-{part}"
        source_id = f"{name}-{hashlib.sha256(origin.encode()).hexdigest()[:8]}"
        return self._pylsl.StreamInfo(name, kind, channels, fs, value_format, source_id)

    def _trace(self, part: str, channels: Sequence[Channel], types: Sequence[str]) -> Any:
        stream = self._stream(part, "ECG", len(channels), self._status.info.fs, "float32")
        entries = stream.desc().append_child("channels")
        for channel, kind in zip(channels, types, strict=True):
            entry = entries.append_child("channel")
            entry.append_child_value("label", channel.name)
            entry.append_child_value("unit", "microvolts" if channel.calibrated else channel.unit)
            entry.append_child_value("type", kind)
        return stream

    def write(self, update: Update) -> None:
        now_s, taken_s = self._pylsl.local_clock(), self._status.taken_s
        last_s = None if taken_s is None else taken_s - time.monotonic() + now_s
        self._times.add(len(update.raw), last_s, now_s)
        self._push("raw", update.raw * self._raw_scales, self._raw_samples)
        self._push("clean", update.clean * self._clean_scales, self._clean_samples)
        self._raw_samples += len(update.raw)
        self._clean_samples += len(update.clean)
        for good, time_s in zip(update.beats["good"], self._times.at(update.beats["sample"]), strict=True):
            self._outlets["beats"].push_sample(["beat" if good else "doubtful beat"], float(time_s))
        self._times.forget_before(self._clean_samples - round(_LATEST_BEAT_S * self._status.info.fs))

    def _push(self, part: str, samples: Samples, first: int) -> None:
        if len(samples):
            times_s = self._times.at(np.arange(first, first + len(samples)))
            with np.errstate(over="ignore"):
                self._outlets[part].push_chunk(samples.astype(np.float32, order="C"), times_s.tolist())

    def finish(self, summary: Summary) -> None:
        if any(outlet.have_consumers() for outlet in self._outlets.values()):
            time.sleep(_LINGER_S)
        self._outlets.clear()  # pylsl closes an outlet as it is freed


def _scales(channels: Sequence[Channel]) -> Samples:
    return np.array([_MICROVOLTS_PER_MV if channel.calibrated else 1.0 for channel in channels])
