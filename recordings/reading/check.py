"""The last check of a signal, however its columns, unit and clock were found.

It looks only at the result. In doubt it refuses, shows the first rows, and gives flags that work.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.table import MAX_LABELS, DataTable
from fallgraph.recordings.reading import scale
from fallgraph.recordings.reading.columns import FLAG_OF_KIND, SELECTOR, Pick, matrix, triples
from fallgraph.recordings.reading.options import Options
from fallgraph.recordings.reading.timing.grid import JITTER_S
from fallgraph.recordings.reading.timing.rate import TINY
from fallgraph.recordings.signals import Samples

_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_CHOICES = 3, 12, 6
_LEAST_PRESENT = 0.4  # with a smaller share of its samples there, the rate is likelier wrong
_FASTEST_SWAY_HZ = 20.0  # a sprinter takes 5 steps a second
_CELL_CHARACTERS, _LIST_CHARACTERS = 24, 200  # where a message cuts a cell and a list of them
_PACKET_COLUMNS = 9  # three samples side by side are the fewest that show a packet
_PACKET_CLOSENESS = 0.8  # samples in one row must differ clearly less than successive rows do
_ROWS_FOR_DEAD_AXIS = 50  # in fewer rows, a quiet axis may hold one value by chance
_ROWS_A_LABEL = 5  # a column whose values come more seldom than this does not label sensors
_LONE_SHARE = 0.3  # the share of a label's runs that are single rows, when those are intruders
_LONE_JUMP = 0.5  # of the signal's size: no movement gives such a jump every time
_LOW_PERCENTILE = 10  # stands for the smallest jump, without depending on one row
_SMOOTHER = 3  # how many times smoother the rows must be when they are split by sensor
_SENSORS_IN_TURN = (2, 3, 4)  # the numbers of unlabelled sensors that are looked for
_MEANS_APART = 0.2  # of the signal's size: more than noise separates the means of one sensor
_LEAST_ROWS = 100  # fewer show neither a pattern in the rows nor a spectrum
_JUDGED_ROWS, _SPECTRUM_ROWS = 5000, 16_384  # enough to judge by, and quick
_MOVING_G, _MOVING_SHARE = 0.08, 0.15  # a stroll swings this much, for this share of the rows
_SWAY_CLIP_G = 0.3  # cuts off impacts, which would spread over all frequencies
_NOISE_SHARE_OF_RATE = 0.15  # white noise has its median frequency at a quarter of the rate
_SHORT_COLUMN = 0.6  # a sensor at half the rate fills half as many rows
_LEAST_STEPS = 50  # fewer do not show how many rows come in a second
_SAME_RATE = 0.1  # clocks whose rates differ by a smaller share are as good as each other
_USUAL_HZ = 100  # the choice nearest to this is listed first
_CONSTANT_DEVIATION = 0.02  # a worn accelerometer's magnitude always varies by more


def first_rows(table: DataTable) -> str:
    """Show the start of a table as it was split into columns, with their numbers."""
    lines = [""] * (_SHOWN_ROWS + 1)
    for column, cells in list(table.preview.items())[:_SHOWN_COLUMNS]:
        shown = cells.drop_nulls().head(_SHOWN_ROWS).to_list() + [""] * _SHOWN_ROWS
        texts = [f"{column + 1}: {table.columns[column]}".removesuffix(": ")]
        texts += [f"{cell:.13g}" if isinstance(cell, float) else str(cell) for cell in shown]
        texts = [
            "".join(c if c.isprintable() else "?" for c in text[:_CELL_CHARACTERS])
            for text in texts
        ]
        width = max(map(len, texts)) + 2
        lines = [line + text.rjust(width) for line, text in zip(lines, texts, strict=False)]
    return "\nIts first rows:\n" + "\n".join(line.rstrip() for line in lines)


def flags_for(pick: Pick, options: Options, among: Sequence[Pick] = ()) -> str:
    """Return the flags that choose these columns, with their unit if nothing else gives it."""
    flags = []
    if len({other.table.stem for other in among}) > 1:
        flags += ["--table", pick.table.stem]
    if not flags or sum(other.table.stem == pick.table.stem for other in among) > 1:
        flags += [FLAG_OF_KIND[pick.kind], ",".join(pick.keys)]
    values = pick.first_values()
    is_open = pick.kind == "acceleration" and not (options.unit or pick.unit)
    if is_open and len(scale.valid_rows(values)) and not scale.unit_by_size(values):
        return f"{shlex.join(flags)} --unit {scale.likely_scale(values)}"
    return shlex.join(flags)


def ask_which(name: str, rivals: Sequence[Pick], options: Options) -> RecordingError:
    """Build the error that lists the choices, when several fit or the only one is suspect."""
    rivals = sorted(
        rivals, key=lambda pick: (scale.is_unit_vector(pick.first_values()), pick.place != "waist")
    )
    first = rivals[0]
    count = "more than one candidate" if len(rivals) > 1 else "no sure candidate"
    cause = f"There is {count} for '{name}'."
    stems = {pick.table.stem for pick in rivals}
    if len({pick.table.name for pick in rivals}) > len(stems) or (
        len(stems) > 1 and first.kind != "acceleration"
    ):
        listed = "; ".join(map(str, rivals[:_SHOWN_CHOICES]))
        return RecordingError(f"{cause} They are {listed}. Give one file a recording.")
    if _is_packet(rivals):
        return RecordingError(
            f"{first.table.name} seems to hold several samples in each row. Save a "
            f"sample a row, or a packet a line as JSON.{first_rows(first.table)}"
        )
    lines = [f"{cause} Choose one, such as {flags_for(first, options, rivals)}"]
    for pick in rivals[:_SHOWN_CHOICES]:
        about = str(pick)
        if pick.gravity:
            about += f", if {pick.table.labels(pick.gravity)} are gravity and it has none"
        elif pick.kind == "acceleration" and scale.is_unit_vector(pick.first_values()):
            about += ", whose size never changes, as with gravity alone or a compass"
        lines.append(f"  {flags_for(pick, options, rivals)}    for {about}")
    if len(rivals) > _SHOWN_CHOICES:
        lines.append(f"  and {len(rivals) - _SHOWN_CHOICES} more")
    return scale.UnclearScale("\n".join(lines) + first_rows(first.table))


def _is_packet(rivals: Sequence[Pick]) -> bool:
    """Return whether each row seems to hold several successive samples."""
    table, start = rivals[0].table, min(pick.columns[0] for pick in rivals)
    if (
        len(rivals) < 3
        or start + _PACKET_COLUMNS > len(table.columns)
        or rivals[1].table is not table
    ):
        return False
    values = np.nan_to_num(matrix(table.preview, tuple(range(start, start + _PACKET_COLUMNS))))
    across = np.median(np.abs(values[:, 3:] - values[:, :-3]).sum(1)) / 2
    return bool(across < _PACKET_CLOSENESS * _median_change(values[:, :3], 1))


def lack_of_gravity(pick: Pick, options: Options) -> str:
    """Explain why these columns read well under 1 g, and what to do."""
    rows = scale.valid_rows(pick.first_values())
    if (
        len(rows) > _ROWS_FOR_DEAD_AXIS
        and len(dead := np.flatnonzero(np.ptp(rows, axis=0) == 0)) == 1
    ):
        return (
            f"{pick} has a dead axis: {pick.table.label(pick.columns[dead[0]])} is always "
            f"{rows[0, dead[0]]:g}, so gravity vanishes when that axis points up. Check the sensor "
            "and its logger."
        )
    text = (
        f"{pick} has gravity removed (linear, free or user acceleration). Fall detectors need "
        "gravity for posture and free fall, so export the raw or total acceleration."
    )
    for name, columns in triples(pick.table).items():
        other = Pick(pick.table, pick.kind, columns, unit=name.unit)
        if columns == pick.columns or name.sensor not in ("", "accel", "gravity"):
            continue
        if scale.fits_gravity(other.first_values(), name.unit if name.sensor else None):
            if name.sensor == "gravity" or scale.is_unit_vector(other.first_values()):
                other = Pick(pick.table, pick.kind, pick.columns, unit=pick.unit, gravity=columns)
            labels = pick.table.labels(columns)
            return f"{text} If {labels} hold gravity, give {flags_for(other, options)}."
    return text


def check_rows(pick: Pick, options: Options) -> None:
    """Refuse columns whose rows come from more than one sensor."""
    table, values = pick.table, matrix(pick.table.preview, pick.columns)
    filled = pl.Series(np.asarray(np.isfinite(values).all(1)))
    for column, count in () if options.where else table.distinct_values.items():
        if count < 2 or column in pick.columns:
            continue
        cells, name = table.preview[column], table.meanings[column]
        labelled = filled & cells.is_not_null()
        cells = cells.filter(labelled)
        cells = cells.str.strip_chars() if cells.dtype == pl.String else cells
        if not 2 <= cells.n_unique() <= min(MAX_LABELS, len(cells) / _ROWS_A_LABEL):
            continue
        kinds = [str(each).removesuffix(".0") for each in cells.unique(maintain_order=True)]
        says_so = bool(name.words and not name.axis and SELECTOR.fullmatch(name.words))
        takes_turns = len(cells.rle()) > 2 * len(kinds)
        own = values[labelled.to_numpy()]
        apart = own[np.argsort(cells.rank("dense").to_numpy(), kind="stable")]
        # Now and then a single row of another kind, far from its neighbours.
        runs = cells.rle().struct.field("len").to_numpy()
        lone = (np.cumsum(runs) - 1)[1:][runs[1:] == 1]
        jumps = np.abs(own[lone] - own[lone - 1]).sum(1) / np.median(np.abs(own).sum(1))
        intrudes = (
            len(lone) > _LONE_SHARE * len(runs)
            and np.percentile(jumps, _LOW_PERCENTILE) > _LONE_JUMP
        )
        if (says_so and (takes_turns or name.words.startswith(("sensor", "device")))) or (
            takes_turns
            and (_median_change(own, 1) > _SMOOTHER * _median_change(apart, 1) > 0 or intrudes)
        ):
            ranks = cells.unique(maintain_order=True)
            fits = [scale.fits_gravity(own[(cells == k).to_numpy()], options.unit) for k in ranks]
            key, best = table.key(column), kinds[int(np.argmax(fits))]
            condition = shlex.quote(f"{key}={best}")
            raise RecordingError(
                f"{table.name} mixes the rows of several sensors: {table.label(column)} holds "
                f"{', '.join(kinds)[:_LIST_CHARACTERS]}. Pick one, such as --where {condition}"
                f" ('where: {{{key}: {best}}}' in a description).{first_rows(table)}"
            )
    rows = scale.valid_rows(values)[:_JUDGED_ROWS]
    for turn in _SENSORS_IN_TURN if pick.kind == "acceleration" and len(rows) > _LEAST_ROWS else ():
        # No wearer moves so in step with the sensor's clock that each place has its own mean.
        means = rows[: len(rows) // turn * turn].reshape(-1, turn, 3).mean(0)
        is_apart = np.ptp(means, axis=0).max() > _MEANS_APART * scale.magnitudes_of(means).max()
        if is_apart and _median_change(rows, 1) > _SMOOTHER * _median_change(rows, turn) > 0:
            raise RecordingError(
                f"{pick} seems to mix the rows of {turn} sensors in turn, and nothing says which "
                f"is which. Have the logger name the sensor in each row.{first_rows(table)}"
            )


def _median_change(values: Samples, lag: int) -> float:
    return float(np.median(np.abs(values[lag:] - values[:-lag]).sum(1)))


def _sway_hz(values_g: Samples, rate_hz: float) -> float:
    """Return the median frequency of the movement, or 0 if there is little movement."""
    sizes = scale.magnitudes_of(scale.valid_rows(values_g[:_SPECTRUM_ROWS]))
    if (
        len(sizes) < _LEAST_ROWS
        or np.mean(np.abs(sizes - np.median(sizes)) > _MOVING_G) < _MOVING_SHARE
    ):
        return 0.0
    sway = (sizes - np.median(sizes)).clip(-_SWAY_CLIP_G, _SWAY_CLIP_G)
    power = np.cumsum(np.abs(np.fft.rfft(sway - sway.mean())) ** 2)
    return float(np.searchsorted(power, power[-1] / 2) * rate_hz / len(sizes))


def _check_length(pick: Pick, clock: int, rate_hz: float) -> None:
    """Refuse columns that end early, as a slower sensor's do beside a faster one's clock."""
    table = pick.table
    ends = {i: cells.is_not_null().arg_true().max() for i, cells in table.preview.items()}
    own, timed = (int(ends[i] or 0) + 1 for i in (pick.columns[0], clock))  # type: ignore[arg-type]
    if own < _SHORT_COLUMN * timed and sum(end == ends[clock] for end in ends.values()) > 1:
        raise RecordingError(
            f"{pick} ends after {own} rows, and {table.label(clock)} goes on with another sensor. "
            f"If both took the same time, give --rate {rate_hz * own / timed:.4g}. If the "
            f"accelerometer stopped, give --time-column {clock + 1}.{first_rows(table)}"
        )


@dataclass(frozen=True)
class FirstSamples:
    """Holds a signal's first samples, as they will be used."""

    pick: Pick
    options: Options
    times_s: Samples
    values_g: Samples
    rate_hz: float
    clock: int | None  # its column
    other_clocks: dict[int, float]  # the rates that they would give, if nothing tells them apart


def check_first_samples(head: FirstSamples, notes: list[str]) -> None:
    """Refuse acceleration that is mostly missing, has two clocks, or moves as no wearer does."""
    pick, options, table = head.pick, head.options, head.pick.table
    times = head.times_s[np.isfinite(head.values_g[:, 0])]
    steps = np.diff(times)
    steps = steps[steps < JITTER_S]
    if head.clock is not None and len(steps) > _LEAST_STEPS:
        rows_hz = len(steps) / max(steps.sum(), TINY)
        if rows_hz < _LEAST_PRESENT * head.rate_hz and not table.metadata.rate_hz:
            raise scale.UnclearScale(
                f"{pick}: by the steps of {table.label(head.clock)} its rate is "
                f"{head.rate_hz:.4g} Hz, but it has only {rows_hz:.4g} rows a second, so "
                f"{1 - rows_hz / head.rate_hz:.0%} of the samples would be missing. If none is, "
                f"give --time-column none --rate {rows_hz:.4g}. If they are, state the rate above "
                f"the rows, as '# rate: {head.rate_hz:.4g} Hz'.{first_rows(table)}"
            )
    others = {
        i: hz for i, hz in head.other_clocks.items() if abs(hz / head.rate_hz - 1) > _SAME_RATE
    }
    if others and head.clock is not None:
        rates = {head.clock: head.rate_hz, **others}
        choices = sorted(rates.items(), key=lambda each: abs(np.log(each[1] / _USUAL_HZ)))
        lines = [f"  --time-column {column + 1}    for {hz:.4g} Hz" for column, hz in choices]
        raise scale.UnclearScale(
            "\n".join([f"More than one column of {table.name} could be the time. Choose:", *lines])
            + first_rows(table)
        )
    if head.clock is not None and not (options.rate_hz or options.time_column):
        _check_length(pick, head.clock, head.rate_hz)
        sway_hz = _sway_hz(head.values_g, head.rate_hz)
        if _FASTEST_SWAY_HZ < sway_hz < _NOISE_SHARE_OF_RATE * head.rate_hz:
            raise scale.UnclearScale(
                f"{pick}: timed by {table.label(head.clock)}, it has {head.rate_hz:.4g} Hz "
                f"and sways {sway_hz:.0f} times a second, which no wearer does. Give the sensor's "
                "rate, as in --time-column none --rate 100. If that clock is right, give "
                f"--time-column {head.clock + 1}.{first_rows(table)}"
            )
    if scale.is_unit_vector(head.values_g):
        is_named = pick.named and (pick.says_accel or not table.meanings[pick.columns[0]].words)
        if (
            not (options.columns or is_named)
            and scale.peak_deviation(head.values_g) < _CONSTANT_DEVIATION
        ):
            raise ask_which("accel", [pick], options)
        notes.append("its size never changes, as if it were a compass, or gravity with no impacts")
