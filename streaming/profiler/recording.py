"""What the exported recorder sends over its port, from a fresh start of its chain."""

import json
import struct
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from drivers.boards.recorder import (
    ECGSTREAM,
    INFO_FRAME,
    RESULT_FRAME,
    SAMPLE,
    SAMPLE_FRAME,
    WRAP,
    Frame,
    FrameReader,
)
from drivers.link.ports import PORT_ERRORS, Port, Socket
from drivers.source import SourceError
from firmware_sim.detector import MISSING_COUNT, RAW_BEAT
from firmware_sim.export.packing import Buffer

BLOCK_SAMPLES = 8
PATIENCE_S = 4.0  # for an answer at each baud rate, and for the next frame

_RESTART = b"\xecR"
_ASK_EVERY_S = 0.5
_MOST_STARTS = 4  # a board may start as its port opens, and again for each request that was on its way
_POLL_S = 0.01
_INFO = struct.Struct("<IIB")
_RESULT = struct.Struct("<HIIHHBBBB")
_SENT_BEAT = np.dtype([(name, RAW_BEAT[name]) for name in RAW_BEAT.names or ()])  # with no padding


class BlockResult(NamedTuple):
    number: int  # since the chain started
    counts: list[int] | None  # None if a sample's frame did not arrive
    missing: int  # samples that the board had no time to take
    cycles: int
    late: bool  # the next block was complete before this one was done
    stack_bytes: int
    clean: Buffer
    beats: Buffer


@dataclass
class Recording:
    clock_hz: int
    state_bytes: int
    emulated: bool
    settings: dict[str, Any]  # the keywords of a Pipeline, with the rate
    blocks: list[BlockResult] = field(default_factory=list)


def record(socket: Socket, duration_s: float) -> Recording:
    """Restarts the board's chain, and listens until that has taken so much signal. Frames tell the time."""
    port = socket.open(ECGSTREAM.bauds[0])
    try:
        frames = _frames_from_restart(port, socket.name)
        recording, counts, starts = _new_recording(next(frames).payload), {}, 1
        for kind, payload in frames:
            if kind == INFO_FRAME:  # the answer to a second request, or a board that has restarted
                starts += 1
                if starts > _MOST_STARTS:
                    raise SourceError(
                        f"the board on {socket.name} keeps restarting; check its power and its stack"
                    )
                recording = _new_recording(payload)
            elif kind == SAMPLE_FRAME:
                number, counts[number], *_ = SAMPLE.unpack(payload)
            elif kind == RESULT_FRAME:
                recording.blocks.append(_block_result(payload, counts))
                counts.clear()
                if (recording.blocks[-1].number + 1) * BLOCK_SAMPLES >= duration_s * recording.settings["fs"]:
                    return recording
        raise SourceError(f"the board on {socket.name} stopped sending; is it still plugged in?")
    except PORT_ERRORS as error:
        raise SourceError(f"{socket.name} was lost: {error}") from None
    except (struct.error, ValueError, LookupError, TypeError) as error:
        if isinstance(error, SourceError):
            raise
        raise SourceError(f"the board on {socket.name} is from another version: export it again") from None
    finally:
        port.close()


def _frames_from_restart(port: Port, name: str) -> Iterator[Frame]:
    """The first is the board's description of itself. They end when the board falls silent."""
    reader = FrameReader()
    yield from _answer(port, reader, name)
    deadline_s = time.monotonic() + PATIENCE_S
    while (frames := _read(port, reader)) or time.monotonic() < deadline_s:
        yield from frames
        deadline_s = time.monotonic() + PATIENCE_S if frames else deadline_s


def _answer(port: Port, reader: FrameReader, name: str) -> list[Frame]:
    for baud in ECGSTREAM.bauds:
        port.baudrate, deadline_s, ask_s = baud, time.monotonic() + PATIENCE_S, 0.0
        while time.monotonic() < deadline_s:
            frames = _read(port, reader)
            kinds = [frame.kind for frame in frames]
            if INFO_FRAME in kinds:
                return frames[kinds.index(INFO_FRAME) :]
            # Nothing is written to a board that has not shown itself to be a recorder.
            if frames and time.monotonic() >= ask_s:
                port.write(_RESTART)
                ask_s = time.monotonic() + _ASK_EVERY_S
        if reader.framed_bytes:
            raise SourceError(
                f"the board on {name} sends samples, but does not answer. Its ecg_port_read must work;"
                " `simulate` runs no chain, so try `make qemu` in an exported folder"
            )
    raise SourceError(f"no recorder was heard on {name}: flash the one that `ecgstream export` writes")


def _read(port: Port, reader: FrameReader) -> list[Frame]:
    data = port.read(2**16)
    if not data:
        time.sleep(_POLL_S)
    return reader.read(data)


def _new_recording(info: bytes) -> Recording:
    clock_hz, state_bytes, emulated = _INFO.unpack_from(info)
    if not clock_hz:
        raise SourceError("the board gives its clock as 0 Hz: set clock_hz in its ecg_board")
    return Recording(clock_hz, state_bytes, bool(emulated), json.loads(info[_INFO.size :]))


def _block_result(payload: bytes, heard: dict[int, int]) -> BlockResult:
    first, number, cycles, stack_bytes, n_clean, n_beats, _, late, missing = _RESULT.unpack_from(payload)
    clean = np.frombuffer(payload, "<f4", n_clean, _RESULT.size)
    beats = np.frombuffer(payload, _SENT_BEAT, n_beats, _RESULT.size + clean.nbytes)
    heard |= {(first + i) % WRAP: MISSING_COUNT for i in range(BLOCK_SAMPLES) if missing >> i & 1}
    numbers = [(first + i) % WRAP for i in range(BLOCK_SAMPLES)]
    counts = [heard[each] for each in numbers] if heard.keys() >= set(numbers) else None
    return BlockResult(number, counts, missing.bit_count(), cycles, bool(late), stack_bytes, clean, beats)
