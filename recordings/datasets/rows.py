"""Strict, quick parsing of the bare rows of numbers that the public data sets hold.

polars reads a regular file. Any other is read line by line, which names the first bad line.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fallgraph.recordings.datasets.members import Member
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.sources import decode
from fallgraph.recordings.signals import Samples

_INTEGER = r"[-+]?[0-9]{1,9}"
DECIMAL = r"[-+]?[0-9]{1,20}(?:\.[0-9]{1,30})?(?:[eE][-+]?[0-9]{1,2})?"


@dataclass(frozen=True)
class RowFormat:
    dataset: str
    columns: int
    used: int  # how many of the first columns are wanted
    lowest: float  # of the wanted values: a number beyond these is a garbled one
    highest: float
    integers: bool = True
    separator: str = ","
    ending: str = ""

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        number = f"({_INTEGER if self.integers else DECIMAL})"
        between = r"[ \t]+" if self.separator == " " else rf"[ \t]*{self.separator}[ \t]*"
        return re.compile(between.join([number] * self.columns) + rf"[ \t]*(?:{self.ending})?")


def read_rows(member: Member, form: RowFormat, notices: list[str]) -> Samples:
    """Read the wanted columns of a file."""
    content = member.read()
    values = _whole_table(content, form)
    if values is not None and form.lowest <= values.min() and values.max() <= form.highest:
        return values
    return _line_by_line(decode(content), form, str(member), notices)


def _whole_table(content: bytes, form: RowFormat) -> Samples | None:
    import polars as pl

    kind = pl.Int32 if form.integers else pl.Float64
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n")
    if form.ending:
        content = content.replace(f"{form.ending}\n".encode(), b"\n")
    if not content.endswith(b"\n"):
        return None
    try:
        table = pl.read_csv(
            content,
            has_header=False,
            separator=form.separator,
            quote_char=None,
            schema={f"column_{n + 1}": kind for n in range(form.columns)},
        )
    except pl.exceptions.PolarsError:
        return None
    if table.is_empty() or any(table.null_count().row(0)):
        return None
    return np.ascontiguousarray(table.to_numpy()[:, : form.used], dtype=np.float64)


def _line_by_line(text: str, form: RowFormat, source: str, notices: list[str]) -> Samples:
    rows: list[list[float]] = []
    lines = text.split("\n")
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line:
            continue
        match = form.pattern.fullmatch(line) if len(line) < 1000 else None
        row = [float(cell) for cell in match.groups()[: form.used]] if match else []
        # With nothing after it, the last wanted number may have lost its last digits.
        doubtful = form.integers and form.used == form.columns
        if number == len(lines) and rows and (doubtful or not row):
            notices.append(f"The last line of {source} may be cut off, and was left out.")
        elif row and form.lowest <= min(row) and max(row) <= form.highest:
            rows.append(row)
        else:
            raise RecordingError(
                f"{source}, line {number}: {line[:60]!r} is not a row of {form.dataset}, which has "
                f"{form.columns} numbers within its sensor's range. Restore the file from the "
                "download, or rename it if it is not from that data set."
            )
    if not rows:
        raise RecordingError(f"{source} holds no samples. Restore it from the download.")
    return np.array(rows)
