"""Audacity's label tracks: a start, an end and a text on each line, in seconds."""

import re

from fallgraph.recordings.annotations import spreadsheet
from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.annotations.sheet import Cells, Sheet, cell

_TIME = re.compile(r"-?\d+[.,]\d{6}")  # as Audacity writes it, in any language


def is_row(cells: Cells) -> bool:
    """Return whether a row is two of Audacity's times in order, and then no third measurement."""
    is_timed = len(cells) >= 2 and not any(cells[3:]) and all(map(_TIME.fullmatch, cells[:2]))
    return is_timed and not re.fullmatch(r"-?\d+[.,]\d+", cell(cells, 2))


def fits(sheet: Sheet) -> bool:
    return not sheet.header and sheet.delimiter == "\t" and any(is_row(c) for _, c in sheet.rows)


def read(sheet: Sheet, context: Context) -> list[Annotation]:
    texts = [cell(cells, 2) for _, cells in sheet.rows]
    return spreadsheet.intervals(sheet, (0, 1, None), texts, [""] * len(texts), context, "s")
