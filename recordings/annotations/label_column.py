"""A column with a label for each sample, in the recording or in a file of its own.

Each run of one value is an annotation, and the column's name is its tier. In a column of 0 and 1
with a name of its own, such as `fall`, each run of 1 is an annotation with that name as its text.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from fallgraph.recordings.annotations import times
from fallgraph.recordings.annotations.annotation import Annotation, listed, quoted
from fallgraph.recordings.annotations.context import GIVE_COLUMN, Context, NoAnnotations
from fallgraph.recordings.annotations.sheet import MAX_BYTES, is_missing, plain_name
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.delimited import Delimited
from fallgraph.recordings.formats.detect import open_tables
from fallgraph.recordings.formats.sources import Source, decode
from fallgraph.recordings.formats.table import UNREADABLE, Chunk, DataTable, NoTable, Repairs
from fallgraph.recordings.reading.choose import choose
from fallgraph.recordings.reading.clock_fit import ClockFit
from fallgraph.recordings.reading.columns import Pick, free_columns
from fallgraph.recordings.reading.options import Options
from fallgraph.recordings.reading.tables import known_tables
from fallgraph.recordings.signals import Samples

_GENERAL_NAME = re.compile(
    r"(\w+ )?(labels?|annotations?|activity|class|event|behaviou?r|posture|ground truth)"
    r"( (id|code|name|type))?"
)
_FALL_NAME = re.compile(r"(is )?falls?")
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_MAX_LABELS = 1000  # a column with more values is a measurement
_NEXT_STEPS = 2.5  # a run ends where the next begins, unless a gap lies between them
_SAME_UNIT = 0.01


def read(source: Source, context: Context) -> list[Annotation]:
    if (labels := _one_label_a_line(source, context)) is not None:
        title, cells = labels
        codes: dict[str, int] = {}
        coded = _coded(pl.Series(cells, dtype=pl.String), codes, context)
        step_s = times.unit_s(context.unit or times.SAMPLES, context)
        return _runs(
            iter([(np.arange(len(coded), dtype=np.float64) * step_s, coded)]), step_s, codes, title
        )
    try:
        tables = known_tables(open_tables(source))
    except NoTable as error:
        raise NoAnnotations(_nothing_found(context, [])) from error
    found = [(table, column) for table in tables for column in _label_columns(table, context)]
    if not found:
        raise NoAnnotations(_nothing_found(context, tables))
    if len({id(table) for table, _ in found}) > 1:
        tables = [_main(tables, context)[0].table]
        found = [(table, column) for table, column in found if table.name == tables[0].name]
    return [each for table, column in found for each in _read_column(table, column, context)]


def _nothing_found(context: Context, tables: list[DataTable]) -> str:
    titles = [quoted(title) for table in tables for title in table.columns if title]
    columns = f" Its columns are {listed(titles)}." if titles else ""
    return (
        f"{context.name} holds no annotations of ELAN, Label Studio, Audacity, BORIS, BIDS, EDF+ "
        f"or Edge Impulse.{columns} A table needs the columns start, end and label. For a label "
        f"on each sample, name its column with {GIVE_COLUMN}."
    )


def _one_label_a_line(source: Source, context: Context) -> tuple[str, list[str]] | None:
    """Return the title and the cells of a file that has one column."""
    head = decode(source.start(2000)).strip()
    if context.is_recording or head.count("\n") < 2 or not re.fullmatch(r"[\w\n .-]*", head):
        return None
    if any(
        times.is_time(word) for line in head.split("\n") if " " in line for word in line.split()
    ):
        return None
    cells = [line.strip() for line in decode(source.whole(MAX_BYTES)).rstrip().split("\n")]
    name = plain_name(cells[0])
    is_title = cells[0] not in cells[1:] and (
        _GENERAL_NAME.fullmatch(name) or _FALL_NAME.match(name)
    )
    if not is_title and not (context.column or context.unit):
        return None
    if context.recording and context.signal and not context.unit:
        labels, samples = len(cells) - bool(is_title), context.signal.samples
        if abs(labels - samples) > 1:
            raise context.refuse(
                f"it has {labels} labels, and the recording has {samples} samples. If each label "
                f"is for a window, give its step, such as '2 s', with {times.GIVE_UNIT}."
            )
    return (cells[0], cells[1:]) if is_title else ("", cells)


def _label_columns(table: DataTable, context: Context) -> list[int]:
    if context.column:
        if not table.may_be_skipped and len(table.where) == 0:
            with suppress(RecordingError):
                return [table.find(context.column, "")]
        names = [plain_name(title) for title in table.columns]
        return [i for i, name in enumerate(names) if name == plain_name(context.column)]
    names = [plain_name(title) for title in table.columns]
    return [i for i, n in enumerate(names) if _GENERAL_NAME.fullmatch(n) or _FALL_NAME.fullmatch(n)]


def _main(tables: list[DataTable], context: Context) -> tuple[Pick, Options]:
    return next(iter(choose(tables, context.request, []).values()))


def _coded(cells: pl.Series, codes: dict[str, int], context: Context) -> Samples:
    """Give each label a number from 1, and an empty cell 0."""
    texts = (
        cells.cast(pl.String).str.strip_chars().str.replace(r"^(-?\d+)\.0+$", "$1").fill_null("")
    )
    for text in texts.unique(maintain_order=True):
        codes.setdefault(text, 0 if is_missing(text) else len(codes) + 1)
        if len(codes) > _MAX_LABELS:
            raise context.refuse(
                f"the column has over {_MAX_LABELS} values, such as {quoted(text)}, so it holds "
                f"no labels. Choose another with {GIVE_COLUMN}."
            )
    return texts.replace_strict(codes, return_dtype=pl.Float64).to_numpy()


def _read_column(table: DataTable, column: int, context: Context) -> list[Annotation]:
    try:
        pick, options = _main([table], context)
    except RecordingError:  # the labels need only the clock, whatever the other columns hold
        others = tuple(i for i in free_columns(table) if i != column)
        pick, options = Pick(table, "signal", others or (column,)), context.request.acceleration
    if column in pick.columns and pick.kind != "signal":
        raise context.refuse(f"{table.label(column)} holds {pick.kind}, and no labels.")
    if context.signal and not (options.rate_hz or table.metadata.rate_hz):
        counted = replace(options, rate_hz=context.signal.rate_hz)
    else:
        counted = options
    if context.unit:
        rate_hz = 1 / times.unit_s(context.unit, context)
        options = counted = Options(rate_hz=rate_hz, time_column="none")
    try:
        clock = _fitted_clock(pick, options)
    except RecordingError:  # its rows have no times, and the recording knows their rate
        clock = _fitted_clock(pick, counted)
    codes: dict[str, int] = {}
    pieces = _timed_codes(clock, column, codes, context)
    return _runs(pieces, clock.decoder.clock.step_s, codes, table.columns[column])


def _fitted_clock(pick: Pick, options: Options) -> ClockFit:
    clock, head = ClockFit(pick, options, None, []), pick.table.preview
    clock.fit(head, *clock.cells(head), None)
    return clock


def _timed_codes(
    clock: ClockFit, column: int, codes: dict[str, int], context: Context
) -> Iterator[tuple[Samples, Samples]]:
    """Yield times and labels. Labels ride on the samples through the repair of the clock."""
    table, decoder = clock.table, clock.decoder.fresh()
    decoder.pick = replace(clock.pick, columns=(*clock.pick.columns, -1), gravity=())
    wanted = sorted({*clock.decoder.columns, column})
    file_clock = context.recording.file_clock if context.recording else None
    if not (context.is_recording and decoder.stamps):
        file_clock = None
    unit_s = file_clock and file_clock.unit_s
    if unit_s and abs(decoder.seconds_per_unit / unit_s - 1) > _SAME_UNIT:
        raise context.refuse("give the reading options with which the recording was read.")
    origin_s, repairs = None, Repairs()
    for chunk in _chunks(table, wanted, column, context):
        if chunk:
            chunk = {**chunk, -1: pl.Series(_coded(chunk[column], codes, context))}
        stamps, values = decoder.cells(chunk)
        stamps = stamps * decoder.seconds_per_unit
        times_s, values = decoder.clock.push(stamps, values, repairs, final=not chunk)
        if len(times_s):
            origin_s = times_s[0] if origin_s is None else origin_s
            yield file_clock.seconds(times_s) if file_clock else times_s - origin_s, values[:, -1]


def _chunks(table: DataTable, wanted: list[int], column: int, context: Context) -> Iterator[Chunk]:
    """Yield the table's rows with the labels as they are written, and then an empty chunk."""
    if isinstance(table.line_parser, Delimited):
        # A column that is empty or numeric in the first rows may hold words further down.
        table.line_parser.keep_as_text(column)
    else:
        repairs = Repairs()
        for _ in table.read([column], repairs):
            if repairs.counts[UNREADABLE]:
                raise context.refuse(
                    f"{table.label(column)} mixes numbers and words, such as "
                    f"{repairs.examples[UNREADABLE]}. Save the recording as CSV."
                )
    yield from table.read(wanted, Repairs())
    yield {}


def _runs(
    pieces: Iterator[tuple[Samples, Samples]], step_s: float, codes: dict[str, int], title: str
) -> list[Annotation]:
    runs: list[list[float]] = []  # the code, and the times of the first and the last row
    for times_s, coded in pieces:
        firsts = np.flatnonzero(np.diff(coded, prepend=-1))
        lasts = np.append(firsts[1:], len(coded)) - 1
        for run in np.column_stack([coded[firsts], times_s[firsts], times_s[lasts]]).tolist():
            if runs and runs[-1][0] == run[0]:
                runs[-1][2] = run[2]
            else:
                runs.append(run)
    texts = {code: text for text, code in codes.items() if code}
    is_flag = all(text.lower() in _FLAGS for text in texts.values())
    if is_flag and title and not _GENERAL_NAME.fullmatch(plain_name(title)):
        name = "fall" if _FALL_NAME.fullmatch(plain_name(title)) else title
        texts = {code: name for code, text in texts.items() if _FLAGS[text.lower()]}
    found = []
    for (code, first_s, last_s), following in zip(runs, [*runs[1:], None], strict=False):
        is_next = following and following[1] - last_s < _NEXT_STEPS * step_s
        end_s = following[1] if following and is_next else last_s + step_s
        if code in texts:
            found.append(Annotation(first_s, max(end_s, first_s), texts[int(code)], title))
    return found
