"""Telling an annotation file's format by its content, and calling its reader."""

import json
import re
from collections.abc import Callable
from functools import partial

from fallgraph.recordings.annotations import (
    audacity,
    bids,
    boris,
    edf,
    edge_impulse,
    elan,
    hapt,
    label_column,
    label_studio,
    spreadsheet,
)
from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.annotations.sheet import MAX_BYTES, Cells, find_sheets
from fallgraph.recordings.formats.detect import EDF_START
from fallgraph.recordings.formats.sources import Source, as_our_error, decode, zip_entries

_Reader = Callable[[Context], list[Annotation]]
# The tables, from the most particular to the most general: a test for each, and its reader.
_TABLES = (
    (bids.fits, bids.read),
    (boris.fits, boris.read),
    (elan.fits, elan.read_text),
    (audacity.fits, audacity.read),
    (spreadsheet.fits, spreadsheet.read),
)
_HEAD_BYTES = 100_000
_JSON_KEYS = re.compile(
    r'"(annotations|completions|result|timeserieslabels|labels|structuredLabels|files)"\s*:'
)


def read_file(source: Source, context: Context) -> list[Annotation]:
    """Read a file's annotations as it has them, before any offset or check."""
    with as_our_error(source, "annotation"):
        if is_edf(source) and not context.column:
            return edf.read(source, context)
        reader = None if context.is_recording else _reader_for(source, context)
        return reader(context) if reader else label_column.read(source, context)


def is_annotation_file(source: Source) -> bool:
    """Return whether a file is an annotation tool's or a table of intervals, and no recording."""
    with as_our_error(source, "annotation"):
        return bool(source.size) and _reader_for(source, Context(source.name)) is not None


def is_edf(source: Source) -> bool:
    return bool(re.match(EDF_START, source.start(_HEAD_BYTES), re.DOTALL))


def _reader_for(source: Source, context: Context) -> _Reader | None:
    start = source.start(_HEAD_BYTES)
    head = decode(start).lstrip()
    if not start:
        return lambda context: []  # as Audacity exports a track with no labels
    if head.startswith("<") and "<ANNOTATION_DOCUMENT" in head:
        return partial(elan.read_eaf, source)
    if head.startswith(("[", "{")) and _JSON_KEYS.search(head):
        try:
            document = json.loads(decode(source.whole(MAX_BYTES)))
        except json.JSONDecodeError as error:
            if error.msg == "Extra data":  # JSON lines, as a logger writes them
                return None
            raise
        if edge_impulse.fits(document):
            return partial(edge_impulse.read, document, source)
        return partial(label_studio.read, document) if label_studio.fits(document) else None
    if hapt.fits(source.filename, head):
        return partial(hapt.read, decode(source.whole(MAX_BYTES)))
    sheets = find_sheets(source, _is_workbook(source, start), spreadsheet.is_header, _is_row)
    if len(sheets) > 1:
        raise context.refuse(
            f"{len(sheets)} of its sheets hold annotations. Save each as a file, or join them in "
            "one sheet with a 'file' column."
        )
    found = (partial(read, sheet) for sheet in sheets for fits, read in _TABLES if fits(sheet))
    return next(found, None)


def _is_workbook(source: Source, start: bytes) -> bool:
    if start.startswith(b"PK\x03\x04"):
        names = (entry.filename for entry in zip_entries(source))
        return any(name.startswith("xl/workbook.") or name == "content.xml" for name in names)
    return start.startswith(b"\xd0\xcf\x11\xe0")


def _is_row(cells: Cells) -> bool:
    return any(reader.is_row(cells) for reader in (audacity, elan, spreadsheet))
