"""Telling an annotation file's format by its content, and calling its reader."""

import json
import re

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
from fallgraph.recordings.annotations.sheet import MAX_BYTES, Cells, Sheet, find_sheets
from fallgraph.recordings.formats.detect import EDF_START
from fallgraph.recordings.formats.sources import Source, as_our_error, decode, zip_entries

_HEAD_BYTES = 100_000
_JSON_KEYS = re.compile(
    r'"(annotations|completions|result|timeserieslabels|labels|structuredLabels|files)"\s*:'
)


def read_file(source: Source, context: Context) -> list[Annotation]:
    """Read a file's annotations as it has them, before any offset or check."""
    with as_our_error(source, "annotation"):
        is_column = bool(context.column) if is_edf(source) else context.is_recording
        found = None if is_column else read_tool(source, context)
        return label_column.read(source, context) if found is None else found


def is_edf(source: Source) -> bool:
    return bool(re.match(EDF_START, source.start(520), re.DOTALL))


def read_tool(source: Source, context: Context) -> list[Annotation] | None:
    """Read the file if it is an annotation tool's or a table of intervals, or else return None."""
    start = source.start(_HEAD_BYTES)
    head = decode(start).lstrip()
    if is_edf(source):
        return edf.read(source, context)
    if head.startswith("<") and "<ANNOTATION_DOCUMENT" in head:
        return elan.read_eaf(source, context)
    if head.startswith(("[", "{")) and _JSON_KEYS.search(head):
        try:
            document = json.loads(decode(source.whole(MAX_BYTES)))
        except json.JSONDecodeError as error:
            if error.msg == "Extra data":  # JSON lines, as a logger writes them
                return None
            raise
        if edge_impulse.fits(document):
            return edge_impulse.read(document, source, context)
        return label_studio.read(document, context) if label_studio.fits(document) else None
    if hapt.fits(source.filename, head):
        return hapt.read(decode(source.whole(MAX_BYTES)), context)
    sheets = find_sheets(source, _is_workbook(source, start), spreadsheet.is_header, _is_row)
    if len(sheets) > 1:
        raise context.refuse(
            f"{len(sheets)} of its sheets hold annotations. Save each as a file, or join them in "
            "one sheet with a 'file' column."
        )
    if not sheets and not head and not source.size:
        return []  # as Audacity exports a track with no labels
    return _read_sheet(sheets[0], context) if sheets else None


def _is_workbook(source: Source, start: bytes) -> bool:
    if start.startswith(b"PK\x03\x04"):
        names = (entry.filename for entry in zip_entries(source))
        return any(name.startswith("xl/workbook.") or name == "content.xml" for name in names)
    return start.startswith(b"\xd0\xcf\x11\xe0")


def _is_row(cells: Cells) -> bool:
    return any(reader.is_row(cells) for reader in (audacity, elan, spreadsheet))


def _read_sheet(sheet: Sheet, context: Context) -> list[Annotation] | None:
    if bids.fits(sheet):
        return bids.read(sheet, context)
    if boris.fits(sheet):
        return boris.read(sheet, context)
    if elan.fits(sheet):
        return elan.read_text(sheet, context)
    if audacity.fits(sheet):
        return audacity.read(sheet, context)
    if spreadsheet.fits(sheet):
        return spreadsheet.read(sheet, context)
    return None
