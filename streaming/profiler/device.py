"""What a microcontroller that runs the exported recorder measured of itself."""

import math
from collections.abc import Callable

import numpy as np

from drivers.link.ports import SerialSocket, Socket
from firmware_sim.export.check import identical
from firmware_sim.export.host import HostRunner
from firmware_sim.export.settings import ChainSettings
from firmware_sim.export.stage import joined
from firmware_sim.export.stages.pipeline import new_pipeline_stage
from streaming.profiler.recording import BLOCK_SAMPLES, Recording, record
from streaming.profiler.statistics import FORMAT_VERSION, Report, histogram, rounded, spread
from streaming.profiler.text import duration

TOLERANCE = 1e-4  # of the trace's swing: a compiler may fuse a product and a sum, which changes the last bits


def profile_device(
    port: str | Socket, *, duration_s: float = 20, notify: Callable[[str], None] = lambda _: None
) -> Report:
    """Restarts the chain on the board, reads its own timings, and runs the same chain on its raw samples."""
    if not 0 < duration_s < math.inf:
        raise ValueError(f"the duration must be above 0 s, not {duration_s:g}")
    socket = port if isinstance(port, Socket) else SerialSocket(port)
    notify(f"Listening to {socket.name} for {duration_s:g} s of signal.")
    recording = record(socket, duration_s)
    notify("Running the same chain on this computer. The first time, it has to be compiled.")
    return device_report(socket.name, recording)


def device_report(port: str, recording: Recording) -> Report:
    blocks, fs = recording.blocks, recording.settings["fs"]
    block_us, period_us = (
        np.array([b.cycles for b in blocks]) * 1e6 / recording.clock_hz,
        BLOCK_SAMPLES * 1e6 / fs,
    )
    report = {
        "format_version": FORMAT_VERSION,
        "port": port,
        "emulated": recording.emulated,
        "input": "the board's own signal",
        "fs": fs,
        "leads": 1,
        "duration_s": round((blocks[-1].number + 1) * BLOCK_SAMPLES / fs, 3),
        "settings": {name: value for name, value in recording.settings.items() if name != "fs"},
        "block_samples": BLOCK_SAMPLES,
        "blocks": len(blocks),
        "period_us": rounded(period_us),
        "block_us": spread(block_us),
        "histogram_us": histogram(block_us),
        "realtime_factor": rounded(period_us / block_us.mean()) if block_us.any() else None,
        "headroom": rounded(1 - block_us.max() / period_us),
        "missed_deadlines": int(((block_us > period_us) | [block.late for block in blocks]).sum()),
        "missed_samples": sum(block.missing for block in blocks),
        "lost_blocks": blocks[-1].number + 1 - sum(block.counts is not None for block in blocks),
        "stack_bytes": blocks[-1].stack_bytes or None,
        "state_bytes": recording.state_bytes,
        "agreement": _agreement(recording),
    }
    return report | {"verdict": f"{_speed(report)} {_on_results(report['agreement'])}"}


def _agreement(recording: Recording) -> Report:
    """The comparison ends at the first sample that did not arrive, since all that follows depends on it."""
    parameters = dict(recording.settings)
    fs, preset, mains = (parameters.pop(name) for name in ("fs", "preset", "mains"))
    host = HostRunner(new_pipeline_stage(fs, ChainSettings.checked(preset, mains, parameters)))
    ours, theirs = [], []
    for number, block in enumerate(recording.blocks):
        if block.number != number or block.counts is None:
            break
        ours.append(host.process(np.array(block.counts)))
        theirs.append((block.clean, block.beats))
    agreement: Report = {"agrees": None, "blocks": len(ours), "beats": 0, "clean_samples": 0}
    agreement |= {"beats_equal": None, "largest_difference_counts": None}
    if not ours:
        return agreement
    (clean, beats), (sent_clean, sent_beats) = joined(ours), joined(theirs)
    lined_up, present = np.array_equal(np.isnan(clean), np.isnan(sent_clean)), np.isfinite(clean)
    agreement |= {"beats": len(beats), "clean_samples": int(present.sum())}
    agreement["beats_equal"] = identical(beats, sent_beats)
    if not (lined_up and agreement["beats_equal"]):
        agreement["agrees"] = False
    if lined_up and present.any():
        largest = float(abs(clean - sent_clean)[present].max())
        agreement["largest_difference_counts"] = rounded(largest) if math.isfinite(largest) else None
        agreement["agrees"] = agreement["beats_equal"] and largest <= TOLERANCE * float(
            np.ptp(clean[present])
        )
    return agreement


def _speed(report: Report) -> str:
    if report["emulated"]:
        return "These times are emulated, and say nothing about a real board."
    if report["realtime_factor"] is None:
        return "No verdict: the board's cycle counter stands still."
    if report["realtime_factor"] < 1:
        return f"Too slow: {report['realtime_factor']:.2f} times real time. Try a lighter preset."
    lead = "Keeps up, but late at times" if report["missed_deadlines"] else "Keeps up"
    if report["missed_samples"]:
        lead = f"Misses samples ({report['missed_samples']:,})"
    slowest = f"slowest block {duration(report['block_us']['max'])} of {duration(report['period_us'])}"
    headroom = f" ({int(100 * report['headroom'])} % headroom)" if report["headroom"] >= 0 else ""
    return (
        f"{lead}: {slowest}{headroom}; {report['missed_deadlines']} of {report['blocks']} deadlines missed."
    )


def _on_results(agreement: Report) -> str:
    if agreement["agrees"] is None:
        return "No clean sample could be compared with this computer's: listen for longer."
    if agreement["agrees"]:
        return "Its results agree with this computer's."
    return "Its results DIFFER from this computer's: export again with this version, and check its flags."
