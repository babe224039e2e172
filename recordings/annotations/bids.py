"""The `_events.tsv` files of BIDS, which are also the form in which annotations are written."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable
from dataclasses import replace

from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.annotations.sheet import Sheet, cell, is_missing
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.files import write_file

_MISSING = "n/a"
# A spreadsheet would run such a text as a formula, and we would take "n/a" for no text. So it is
# written behind an apostrophe, which reading removes.
_GUARDED = re.compile(r"'*([-+=@]|n/a$)")


def fits(sheet: Sheet) -> bool:
    names = [title.lower() for title in sheet.header]
    has_label = bool({"trial_type", "value"} & set(names))
    return {"onset", "duration"} <= set(names) and (has_label or sheet.delimiter == "\t")


def read(sheet: Sheet, context: Context) -> list[Annotation]:
    from fallgraph.recordings.annotations import spreadsheet  # it brings polars

    onset, duration, tier = (sheet.find(name) for name in ("onset", "duration", "tier"))
    assert onset is not None
    rows = [row for row in sheet.rows if not is_missing(cell(row[1], onset))]
    if len(rows) < len(sheet.rows):
        context.note(f"{len(sheet.rows) - len(rows)} events have no onset, and are left out.")
    labels = [sheet.find("trial type"), sheet.find("value")]
    if context.column or labels == [None, None]:
        labels = [sheet.named(context.column, context) if context.column else None]
        labels += [] if context.column else [sheet.find(spreadsheet.LABEL)]
    texts = [next(filter(None, (_text(cell(row, i)) for i in labels)), "") for _, row in rows]
    tiers = [_text(cell(row, tier)) for _, row in rows]
    timed = replace(sheet, rows=rows)
    return spreadsheet.intervals(timed, (onset, None, duration), texts, tiers, context, "s")


def _text(written: str) -> str:
    if written == _MISSING:
        return ""
    return written[1:] if written.startswith("'") and _GUARDED.match(written) else written


def _written(text: str) -> str:
    text = " ".join(text.split())  # BIDS has one line for each event
    return f"'{text}" if _GUARDED.match(text) else text or _MISSING


def write_annotations(
    path: str | os.PathLike[str], annotations: Iterable[Annotation], *, overwrite: bool = False
) -> None:
    """Write annotations atomically as a BIDS `_events.tsv` file, sorted by their start.

    Times are kept to the microsecond. A `tier` column is added if any annotation has a tier.
    """
    annotations = sorted(annotations)
    for each in annotations:
        if not (math.isfinite(each.start_s) and each.start_s <= each.end_s < math.inf):
            raise RecordingError(f"Cannot write {each}. Give finite times, the start first.")
    has_tiers = any(each.tier for each in annotations)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(["onset", "duration", "trial_type", *["tier"] * has_tiers])
    for each in annotations:
        times = (_decimal(each.start_s), _decimal(each.end_s - each.start_s))
        writer.writerow([*times, _written(each.text), *[_written(each.tier)] * has_tiers])
    write_file(path, text.getvalue(), overwrite=overwrite, durable=True)


def _decimal(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")
