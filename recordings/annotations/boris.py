"""BORIS's exports: aggregated events, and the two layouts with START and STOP rows.

The subject is the tier. BORIS has already added an observation's time offset to its times.
"""

from dataclasses import replace

from fallgraph.recordings.annotations import spreadsheet, times
from fallgraph.recordings.annotations.annotation import Annotation, listed, quoted
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.annotations.sheet import Sheet, cell

_STATUS = "status|behavior type"  # before version 8, and since


def fits(sheet: Sheet) -> bool:
    return {"subject", "behavior"} <= set(sheet.names) and sheet.find(_STATUS) is not None


def read(sheet: Sheet, context: Context) -> list[Annotation]:
    if (observation := sheet.find("observation id")) is not None and sheet.rows:
        entries = dict.fromkeys(cell(cells, observation) for _, cells in sheet.rows)
        own = context.own_entry(entries, "observations")
        sheet = replace(sheet, rows=[row for row in sheet.rows if cell(row[1], observation) == own])
    label = sheet.named(context.column, context) if context.column else sheet.find("behavior")
    texts = [cell(cells, label) for _, cells in sheet.rows]
    tiers = [cell(cells, sheet.find("subject")) for _, cells in sheet.rows]
    start = sheet.find("start s|time")
    if start is None:
        raise context.refuse("it has no 'Time' or 'Start (s)' column. Export the events again.")
    stop = sheet.find("stop s")
    unit = times.ELAPSED if any(":" in cell(cells, start) for _, cells in sheet.rows) else "s"
    found = spreadsheet.intervals(sheet, (start, stop, None), texts, tiers, context, unit)
    return found if stop is not None else _paired(sheet, found, context)


def _paired(sheet: Sheet, points: list[Annotation], context: Context) -> list[Annotation]:
    """Join each START row to the next STOP of the same subject, behaviour and modifiers."""
    status = sheet.find(_STATUS)
    keys = [i for i, name in enumerate(sheet.names) if name.startswith("modifier")]
    keys += [sheet.names.index("subject"), sheet.names.index("behavior")]
    started: dict[tuple[str, ...], tuple[int, Annotation]] = {}
    found, unpaired = [], []
    for (line, cells), point in zip(sheet.rows, points, strict=True):
        key, word = tuple(cell(cells, i) for i in keys), cell(cells, status).upper()
        if word == "POINT":
            found.append(point)
        elif word == "START" and key not in started:
            started[key] = line, point
        elif word == "STOP" and key in started:
            found.append(replace(started.pop(key)[1], end_s=point.end_s))
        else:
            unpaired.append(f"{quoted(word)} of {point} on line {line}")
    unpaired += [f"'START' of {point} on line {line}" for line, point in started.values()]
    if unpaired:
        raise context.refuse(
            f"these rows have no partner: {listed(unpaired)}. Give each START its STOP in BORIS, "
            "and export the events again."
        )
    return found
