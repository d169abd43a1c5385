"""`convert`: a recording goes in, and a file in another format comes out."""

import math
import os
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from drivers.files import open_recording
from drivers.source import HIGHEST_FS, LOWEST_FS, Channel, Source, SourceError
from streaming.conversion import feeds
from streaming.conversion.destination import drafts_for, publish, writer_for
from streaming.conversion.part import Part
from streaming.conversion.writer import Layout, Writer
from streaming.outputs.wording import clock, counted

_NO_END = 1 << 52  # samples


@dataclass(frozen=True)
class Conversion:
    """What `convert` wrote."""

    files: tuple[Path, ...]
    fs: float
    samples: int  # in each channel, the missing ones included
    samples_missing: int  # in any lead
    beats: int | None  # that are annotated; None if the format has no annotations
    warnings: tuple[str, ...]  # a line each
    notes: tuple[str, ...]  # what the reader assumed


def convert(
    source: str | os.PathLike[str] | Source,
    out: str | os.PathLike[str],
    *,
    clean: bool = False,
    start_s: float = 0.0,
    end_s: float | None = None,
    leads_only: bool = False,
    **settings: Any,
) -> Conversion:
    """Writes a recording or a stored run as CSV, EDF+, BDF+ or WFDB, by the suffix of `out`.

    `source` is a path, or an open source, which the caller closes. All its channels are written, raw; or
    its leads alone, with `leads_only` or `clean`. The other keywords are Pipeline's. A finished run gives
    its own clean trace and beats, unless there are any.

    Nothing is overwritten: that is an OSError. If the source fails on the way, what came before is written,
    and then the SourceError is raised.
    """
    if not 0 <= start_s < math.inf or not (end_s is None or start_s < end_s):
        raise ValueError(f"a part must start at 0 s or later and end after that, not {start_s} to {end_s}")
    out = Path(out)
    writer_type = writer_for(out)
    if "limits" in settings and not writer_type.takes_annotations:
        raise ValueError("only .edf and .bdf files hold episodes; leave out the limits")
    if settings and not (clean or writer_type.takes_annotations):
        raise ValueError(f"the raw signal is not processed; add --clean, or leave out {', '.join(settings)}")
    with ExitStack() as stack:
        if not isinstance(source, Source):
            source = stack.enter_context(open_recording(source, fetal=settings.get("preset") == "fetal"))
        info = source.info
        first, end = (_sample_at(time_s, info.fs) for time_s in (start_s, end_s))
        columns = list(info.leads if clean or leads_only else range(len(info.channels)))
        channels = [info.channels[column] for column in columns]
        layout = Layout(
            info.fs,
            tuple(Channel(c.name, c.unit) if clean else c for c in channels),  # the ADC's steps are gone
            first,
            info.started + timedelta(seconds=first / info.fs) if info.started and first < _NO_END else None,
            clean,
        )
        drafts = stack.enter_context(drafts_for(out))
        with closing(writer_type(drafts / out.name, layout)) as writer:
            part = Part(writer, first, end, [columns.index(lead) for lead in info.leads])
            failure = _fill(source, columns, writer, part, settings)
            if not part.written:
                raise failure or ValueError(
                    f"{info.name} has no samples in that part: it is {clock(part.seen / info.fs, 3)} long"
                )
            part.finish()
        files = tuple(publish(drafts))
    if failure:
        raise SourceError(f"{failure} (the {clock(part.written / info.fs)} before that are in {files[0]})")
    if part.unwritable:
        writer.warnings.append(f"{counted(part.unwritable, 'value')} too large to write, left as missing")
    beats, warnings = (
        len(part.beats) if writer.takes_annotations else None,
        tuple(dict.fromkeys(writer.warnings)),
    )
    return Conversion(files, info.fs, part.written, part.missing, beats, warnings, info.notes)


def _sample_at(time_s: float | None, fs: float) -> int:
    """The first sample at or after a time."""
    return _NO_END if time_s is None else math.ceil(min(time_s * fs - 1e-6, _NO_END))


def _fill(
    source: Source, columns: list[int], writer: Writer, part: Part, settings: dict[str, Any]
) -> SourceError | None:
    """Returns the error that ended the source before the part's end, if any."""
    clean, annotated = writer.layout.is_clean, writer.takes_annotations
    if annotated and not clean and not LOWEST_FS <= source.info.fs <= HIGHEST_FS:
        writer.warnings.append(f"no beats are annotated: they are found at {LOWEST_FS} to {HIGHEST_FS} Hz")
        annotated = False
    run = feeds.stored_run(source)
    try:
        if (clean or annotated) and (
            settings or not run or not feeds.has_results(run, source.info, annotated)
        ):
            settings = feeds.settings_for(run, settings, annotated)
            feeds.from_pipeline(source, None if clean else columns, part, writer.warnings, settings)
            return None
        if run and annotated:
            feeds.annotate_from_run(run, part)
        if run and clean:
            feeds.from_stored_clean(run, part)
        else:
            feeds.from_source(source, columns, part, writer.warnings)
    except SourceError as error:
        return None if part.is_complete else error
    return None
