"""Reading a file's annotations, and checking them against their recording."""

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from fallgraph.recordings.annotations.annotation import Annotation, counted_texts, listed
from fallgraph.recordings.annotations.context import GIVE_OFFSET, GIVE_UNIT, Context, NoAnnotations
from fallgraph.recordings.formats.sources import Source, expand
from fallgraph.recordings.reading.options import make_request
from fallgraph.recordings.signals import Recording

_DECIMALS = 9  # removes what adding and scaling leave in the last bits
_NOTED_OVERHANG_S = 1.0  # a label that was dragged to the end of a video often overshoots a little


def read_annotations(
    path: str | os.PathLike[str],
    recording: Recording | None = None,
    *,
    unit: str | None = None,
    column: str | int | None = None,
    offset_s: float = 0.0,
    **reading: Any,
) -> list[Annotation]:
    """Read a file of annotations, sorted by their start.

    The file may be from ELAN, Label Studio, Audacity, BORIS or Edge Impulse, a BIDS `_events.tsv`
    or EDF+ file, a table of intervals, or a recording with a label column. `recording` places
    clock times and sample numbers, and the annotations are checked against its length. `unit` is
    that of times for which the file states none: "s", "ms", "samples", or a rate such as "25 Hz".
    `column` names the labels' column, and `offset_s` is added to every time. Any other arguments
    are those of `read`, for a recording with a label column.

    What stays unclear raises RecordingError, and what was assumed or left out is a warning.
    """
    file = Path(os.path.expanduser(path))
    context = context_of(file, recording)
    context.unit, context.offset_s = unit, offset_s
    context.column = None if column is None else str(column)
    context.request = make_request(**reading)
    annotations = read_source(source_at(file), context)
    for notice in context.notices:
        warnings.warn(notice, stacklevel=3)
    return annotations


def context_of(file: Path, recording: Recording | None) -> Context:
    """Return the context for a file on disk, and for a recording that `read` gave."""
    names = tuple(recording.source.split(" + ")) if recording and recording.source else ()
    is_own = any(os.path.realpath(name) == os.path.realpath(file) for name in names)
    return Context(str(file), recording, recording_names=names, is_recording=is_own)


def source_at(file: Path) -> Source:
    sources, is_many = expand(file)
    if is_many or not sources:
        raise NoAnnotations(f"{file} is a folder or an archive. Give the file of annotations.")
    return sources[0]


def read_source(source: Source, context: Context) -> list[Annotation]:
    """Read a file, add the offset, and check the annotations against the recording."""
    from fallgraph.recordings.annotations.detect import read_file  # it brings polars

    return checked(read_file(source, context), context)


def checked(found: list[Annotation], context: Context) -> list[Annotation]:
    """Add the offset, refuse reversed intervals, and keep what lies in the recording."""

    def shifted(time_s: float) -> float:
        return round(float(time_s + context.offset_s), _DECIMALS)

    found = [replace(a, start_s=shifted(a.start_s), end_s=shifted(a.end_s)) for a in found]
    if endless := [each for each in found if not math.isfinite(each.start_s + each.end_s)]:
        raise context.refuse(f"these times are no numbers: {listed(endless)}. Correct them.")
    if backward := [each for each in found if each.end_s < each.start_s]:
        raise context.refuse(
            f"{len(backward)} of its {len(found)} annotations end before they start: "
            f"{listed(backward)}. Correct them. If a column holds lengths, call it 'duration'."
        )
    if not any(each.text for each in found) and not context.is_recording:
        context.note("none of its annotations has a text." if found else "it holds no annotations.")
    found.sort()
    return _inside(found, context) if found and context.recording else found


def _inside(found: list[Annotation], context: Context) -> list[Annotation]:
    """Cut the annotations to the recording. A fall outside it would count as a missed fall."""
    recording = context.recording
    assert recording is not None
    if found[0].start_s >= 0 and max(each.end_s for each in found) <= recording.duration_s:
        return found
    end_s = context.end_s

    def is_inside(each: Annotation) -> bool:
        if each.start_s == each.end_s:
            return 0 <= each.start_s <= end_s
        return each.end_s > 0 and each.start_s < end_s

    kept = [each for each in found if is_inside(each)]
    span = f"{recording.source or 'the recording'}, which runs from 0 to {end_s:.10g} s"
    if not kept:
        raise context.refuse(
            f"all {len(found)} annotations lie outside {span}. They run from "
            f"{found[0].start_s:.10g} to {max(each.end_s for each in found):.10g} s, and are "
            f"{counted_texts(each.text for each in found)}. {_hint(recording)}"
        )
    if outside := [each for each in found if not is_inside(each)]:
        context.note(
            f"{len(outside)} of its {len(found)} annotations lie outside {span}, and are left "
            f"out: {listed(outside)}. {_hint(recording)}"
        )
    if over := [a for a in kept if max(-a.start_s, a.end_s - end_s) > _NOTED_OVERHANG_S]:
        context.note(f"{len(over)} annotations reach beyond {span}, and are cut: {listed(over)}.")
    return [replace(a, start_s=max(a.start_s, 0.0), end_s=min(a.end_s, end_s)) for a in kept]


def _hint(recording: Recording) -> str:
    clock, began = recording.file_clock, ""
    if recording.started:
        began = f"The recording starts at {recording.started.isoformat(' ', 'seconds')}. "
    elif clock and clock.unit_s and clock.origin_s:
        began = f"The recording's time 0 is {clock.origin_s:.10g} s on its time column. "
    return f"{began}Check their unit ({GIVE_UNIT}) and their offset ({GIVE_OFFSET})."
