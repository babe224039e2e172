"""The annotations of EDF+ and BDF+ files, through edfio."""

import warnings
from contextlib import suppress

from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.errors import import_extra
from fallgraph.recordings.formats.sources import Source

_NO_DATE_YEAR = 1985  # EDF's header has 01.01.85 for a date that is unknown


def read(source: Source, context: Context) -> list[Annotation]:
    """Read the annotations. edfio counts their times from the start of the first record."""
    edfio = import_extra("edfio", "formats")
    reader = edfio.read_edf if source.start(1) == b"0" else edfio.read_bdf
    with warnings.catch_warnings(record=True, action="always") as warned:
        file = reader(source.path or source.whole(), header_encoding="latin-1")
        annotations = file.annotations
    if warned and not context.is_recording:
        context.note(str(warned[0].message)[:200])
    shift_s = 0.0
    started = context.recording.started if context.recording else None
    # A file of annotations alone, such as a hypnogram, may start at another time.
    with suppress(ValueError):  # an anonymous file has no date
        if started and not context.is_recording and file.startdate.year > _NO_DATE_YEAR:
            shift_s = (file.startdatetime - started.replace(tzinfo=None)).total_seconds()
    if shift_s:
        context.note(f"by the two files' clocks, it starts {shift_s:+.10g} s from the recording.")
    clock = context.recording.file_clock if context.recording else None
    scale = clock.time_scale if clock else 1.0
    return [
        Annotation((onset + shift_s) * scale, (onset + shift_s + (duration or 0)) * scale, text)
        for onset, duration, text in annotations
    ]
