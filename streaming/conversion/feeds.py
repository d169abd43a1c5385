"""Where a conversion's samples, beats and events come from: a source, a stored run, or a pipeline."""

from typing import Any

from drivers.files.request import Request
from drivers.files.run_folder import RunFolder
from drivers.files.stored_run import StoredRunSource
from drivers.files.unpacked import Unpacked
from drivers.files.wfdb_record import WfdbSource
from drivers.source import Source, StreamInfo
from firmware_sim.presets.table import DEFAULT_PRESET, preset_named
from streaming.conversion.part import Part
from streaming.outputs.interface import Output, Update

LOOK_AHEAD_S = 120  # past the end of a part, so that all that is said of it is what a whole run would say
_OF_THE_LEADS = ("leads", "beat_lead", "wave_lead")


def stored_run(source: Source) -> RunFolder | None:
    """The run that a source replays, if any."""
    while isinstance(source, Unpacked):
        source = source.inner
    return source.run if isinstance(source, StoredRunSource) else None


def has_results(run: RunFolder, info: StreamInfo, annotated: bool) -> bool:
    """Whether a run is whole, holds all that is needed, and is being read with its own leads and rate."""
    settings = run.summary.get("settings") or {}
    if annotated and not settings.get("analysis") and _can_analyse(settings):
        return False
    is_whole = not run.warnings and run.clean is not None and run.clean.frames == info.length
    return is_whole and list(info.leads) == run.leads and info.fs == run.raw.header.fs


def _can_analyse(settings: dict[str, Any]) -> bool:
    return not preset_named(settings.get("preset", DEFAULT_PRESET)).hides_waves


def settings_for(run: RunFolder | None, asked: dict[str, Any], annotated: bool) -> dict[str, Any]:
    """Those asked for, and else the run's own. Its parameters go with its preset."""
    own = (run and run.summary.get("settings")) or {}
    if asked.get("preset", own.get("preset")) != own.get("preset"):
        own = {name: own[name] for name in ("mains", "limits") if name in own}
    if asked.get("limits"):
        asked = asked | {"limits": {**own.get("limits", {}), **asked["limits"]}}
    analysis = annotated and _can_analyse(own | asked)
    unfit = _OF_THE_LEADS if analysis else (*_OF_THE_LEADS, "limits")
    return {name: value for name, value in own.items() if name not in unfit} | {"analysis": analysis} | asked


def from_source(source: Source, columns: list[int], part: Part, warnings: list[str]) -> None:
    for block in source.blocks():
        warnings += [event.message for event in block.events if event.message]
        part.add_samples(block.samples[:, columns])
        if part.is_complete:
            return


def from_stored_clean(run: RunFolder, part: Part) -> None:
    assert run.clean
    columns = list(range(len(run.leads)))
    with WfdbSource(run.clean.header_path, Request(columns)) as source:
        from_source(source, columns, part, [])


def annotate_from_run(run: RunFolder, part: Part) -> None:
    part.add_beats(run.rows("beats.csv", lambda row: int(row["sample"])))
    part.add_labels(run.rows("waves.csv", lambda row: (int(row["sample"]), row["label"])))
    part.add_events(run.events)


class _Feed(Output):
    def __init__(self, columns: list[int] | None, part: Part, warnings: list[str]) -> None:
        self._columns, self._part, self._warnings = columns, part, warnings

    def write(self, update: Update) -> None:
        self._part.add_samples(update.clean if self._columns is None else update.raw[:, self._columns])
        self._part.add_beats(update.beats["sample"].tolist())
        self._part.add_labels(update.waves[["sample", "label"]].tolist())
        self._part.add_events(event for event in update.events if event.end is not None)
        self._warnings += [event.message for event in update.events if event.kind == "warning"]


def from_pipeline(
    source: Source, columns: list[int] | None, part: Part, warnings: list[str], settings: dict[str, Any]
) -> None:
    """`columns` are those of the raw signal to write, or None for the clean leads."""
    from streaming.pipeline import Pipeline  # numba is slow to load, and a raw table does without it
    from streaming.run import run_stream

    info = source.info
    pipeline = Pipeline(info.fs, leads=len(info.leads), **settings)
    duration_s = part.end / info.fs + pipeline.delay + LOOK_AHEAD_S
    run_stream(source, _Feed(columns, part, warnings), pipeline=pipeline, duration_s=duration_s)
