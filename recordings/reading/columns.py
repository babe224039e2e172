"""Finding a signal's columns by their names, or as the user names them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.names import PRESSURE_UNITS, Name, parse_name, sensor_of_title
from fallgraph.recordings.formats.table import Chunk, DataTable, Repairs
from fallgraph.recordings.kinds import KINDS, MAX_CHANNELS, SECONDARY_VECTORS
from fallgraph.recordings.reading import scale
from fallgraph.recordings.reading.options import Options
from fallgraph.recordings.signals import Samples

SELECTOR = re.compile(
    r"(sensor|device|source|node|tag|imu|data)?( ?(type|name|id|kind))?|kind of row"
)
FLAG_OF_KIND = {
    "acceleration": "--columns",
    "pressure": "--pressure-column",
    "angular_velocity": "--gyro-columns",
}
_SECOND_CHOICE = re.compile(r"uncal|\braw\b|high ?g|filt|\bhg\b|wrist motion|headphone")
_TOTAL = re.compile(r"^gf$|\b(with|incl\w*) grav")
_PLACES = {
    "chest": "chest|sternum|thorax",
    "abdomen": "abdom|belly",
    "waist": "waist|belt|hip|pelvis|lumbar|lower back",
    "reference_pressure": r"\bref|\bbase",
}
_OFF_UNIT_LENGTH = 0.02  # three columns this far from a length of 1 may lack a quaternion's w
_QUATERNION_ERROR = (0.002, 0.012)  # what rounding to three and to two decimals leaves
_QUATERNION_GAIN = 0.3  # the fourth column must cut the error of three to this share
QUATERNION_WIDTH = 4
_JUDGED_ROWS = 5000  # enough to judge by, and quick
_HIGH_PERCENTILE = 95  # stands for the largest error, without depending on a few rows
_HUGE = 1e30  # keeps the differences of garbled values finite
_CLOCK_RISES, _CLOCK_FALLS = 0.3, 0.05  # shares of a clock's steps, with repeats and wraps
_CONSTANT_DEVIATION = 0.06  # the magnitude of estimated gravity or a compass varies less
_LOW_NOISE_LIMIT_G = 1.5  # a low-noise accelerometer that passes this may clip at its 2 g


@dataclass
class Pick:
    """Names the columns of a table that hold one signal."""

    table: DataTable
    kind: str
    columns: tuple[int, ...]
    words: str = ""  # what the columns and the file are called
    unit: str | None = None  # as the header or the logger's maker states it
    gravity: tuple[int, ...] = ()  # columns to add, which put gravity back
    gravity_removed: bool = False
    named: bool = True
    notes: list[str] = field(default_factory=list)

    @property
    def place(self) -> str | None:
        return next(
            (place for place, words in _PLACES.items() if re.search(words, self.words)), None
        )

    @property
    def is_second_choice(self) -> bool:
        return self.gravity_removed or bool(_SECOND_CHOICE.search(self.words))

    @property
    def says_accel(self) -> bool:
        return Name(self.words, None, self.unit).sensor in ("accel", "linear")

    @property
    def rank(self) -> tuple[bool, ...]:
        """Return a key that sorts the likeliest acceleration first."""
        rebuilt, second = bool(self.gravity), self.is_second_choice
        is_linear = Name(self.words, None, None).sensor == "linear"
        return self.gravity_removed, rebuilt, not self.named, not self.says_accel, second, is_linear

    @property
    def keys(self) -> tuple[str, ...]:
        """Return the columns as a flag or a description names them."""
        keys = [self.table.key(column) for column in self.columns]
        added = [f"+{self.table.key(column)}" for column in self.gravity] or [""] * len(keys)
        return tuple(key + more for key, more in zip(keys, added, strict=True))

    @property
    def needs(self) -> set[int]:
        return {*self.columns, *self.gravity, *dict(self.table.where)}

    def __str__(self) -> str:
        return f"{self.table.name} ({self.table.labels(self.columns)})"

    def own_rows(self, chunk: Chunk) -> np.ndarray | None:
        """Return which rows are samples of this signal, or None if all are."""
        if not (self.table.where or self.table.interleaved):
            return None
        own = self.table.owns(chunk).to_numpy()
        if self.table.interleaved:
            own = own & np.any([chunk[i].is_not_null().to_numpy() for i in self.columns], axis=0)
        return own

    def values(self, chunk: Chunk) -> Samples:
        values = matrix(chunk, self.columns)
        return values + matrix(chunk, self.gravity) if self.gravity else values

    def first_values(self) -> Samples:
        return self.values(self.table.preview)


def matrix(chunk: Chunk, columns: tuple[int, ...]) -> Samples:
    """Return columns as an array. Each is contiguous, since later steps work by column."""
    return np.array([chunk[i].cast(pl.Float64, strict=False).to_numpy() for i in columns]).T


def chosen(table: DataTable, kind: str, options: Options) -> Pick:
    """Find the columns that the user named. "5+2" adds a column of gravity to one without."""
    flag, count = FLAG_OF_KIND.get(kind, "'columns'"), KINDS[kind].width
    names = options.columns or ()
    is_sum = kind == "acceleration" and all("+" in n and n not in table.columns for n in names)
    found = [
        [table.find(part.strip(), flag) for part in name.split("+", int(is_sum))] for name in names
    ]
    columns = tuple(each[0] for each in found)
    if not len(set(columns)) == len(columns) == (count or min(len(columns), MAX_CHANNELS)):
        wanted = {3: "three different columns: x, y and z", 1: "one column"}.get(count or 0)
        wanted = wanted or f"up to {MAX_CHANNELS} different columns"
        raise RecordingError(f"{flag} must name {wanted}, and not the time.")
    name = table.meanings[columns[0]]
    gravity = tuple(each[1] for each in found if is_sum)
    return judged(Pick(table, kind, columns, name.words, name.unit, gravity), options)


def judged(pick: Pick, options: Options) -> Pick:
    """Settle a candidate's stated unit, and whether its gravity was removed."""
    pick.unit = None if pick.unit in ("counts", "other") else pick.unit
    if pick.kind != "acceleration":
        return pick
    table, values = pick.table, pick.first_values()
    pick.unit = (pick.unit if scale.is_unit_of(pick.unit, "g") else None) or table.metadata.unit
    if value := scale.regrouped_value(values):
        raise RecordingError(
            f"{pick} holds whole numbers, and values such as {value:.3f} that seem to have a "
            "thousands mark. Save it without those marks."
        )
    names = table.meanings
    is_linear = not pick.gravity and names[pick.columns[0]].sensor == "linear"
    # Browsers say so only by naming the total beside it.
    totals = [i for i, name in enumerate(names) if name.axis and _TOTAL.search(name.words)]
    named_so = is_linear or bool(totals and pick.columns[0] not in totals)
    if table.metadata.gravity_in and pick.unit and not (options.unit or is_linear):
        # This logger has files without gravity. One that was renamed is not in another unit.
        is_linear = (
            scale.gravity_in(values)[0] * scale.factor_of(pick.unit, "g") < scale.LEAST_GRAVITY_G
        )
    pick.gravity_removed = bool(is_linear and table.metadata.logger) or (
        bool(len(scale.valid_rows(values)))
        and scale.lacks_gravity(values, options.unit or pick.unit, named_so)
    )
    return pick


def triples(table: DataTable) -> dict[Name, tuple[int, ...]]:
    """Group the columns whose names differ only in x, y and z, or in 1, 2 and 3."""
    groups: dict[Name, dict[str, int]] = {}
    numeric = {i for i, cells in table.preview.items() if cells.dtype != pl.String}
    for column, name in enumerate(table.meanings):
        words, axis = name.words, name.axis
        end = None if axis else re.search(r"(?:^| )([0-3]|v|ml|ap|w)$", words)
        if end and (end[1] == "w" or Name(words, None, name.unit).sensor):
            words, axis = words[: end.start()], end[1]
        cells = table.preview[column]
        is_empty = table.interleaved and cells.null_count() == len(cells)
        if axis and not name.is_time and column in numeric and not is_empty:
            while axis in groups.get(Name(words, None, name.unit), {}):
                words += " again"
            groups.setdefault(Name(words, None, name.unit), {})[axis] = column
    for name, axes in list(groups.items()):
        beside = [axes.pop("w")] if "w" in axes else []
        own = tuple(axes.values())
        if (
            not name.sensor
            and own
            and _off_unit_size(matrix(table.preview, own)) > _OFF_UNIT_LENGTH
        ):
            beside += [i for i in (min(own) - 1, max(own) + 1) if i in numeric]
        if any(is_quaternion(matrix(table.preview, (*own, i))) for i in beside):
            del groups[name]
    return {
        name: tuple(axes[axis] for axis in order)
        for name, axes in groups.items()
        for order in ("xyz", "012", "123", ("ap", "ml", "v"))
        if set(axes) == set(order)
    }


def _off_unit_size(values: Samples) -> float:
    sizes = scale.magnitudes_of(scale.valid_rows(values[:_JUDGED_ROWS]))
    return float(np.percentile(np.abs(sizes - 1), _HIGH_PERCENTILE)) if len(sizes) else np.inf


def is_quaternion(values: Samples) -> bool:
    """Return whether four columns have a length of 1, which three of them do not."""
    of_three = min(_off_unit_size(values[:, 1:]), _off_unit_size(values[:, :3]))
    allowed = np.clip(_QUATERNION_GAIN * of_three, *_QUATERNION_ERROR)
    return values.shape[1] == QUATERNION_WIDTH and _off_unit_size(values) < allowed


def free_columns(table: DataTable) -> list[int]:
    """Return the numeric columns that are neither clocks nor named as something else."""
    free = []
    for column, name in enumerate(table.meanings):
        cells = table.preview[column].drop_nulls()
        if cells.dtype == pl.String or not len(cells) or name.is_time or name.is_counter:
            continue
        if name.sensor not in ("", "accel", "linear") or name.is_pressure:
            continue
        steps = np.diff(np.nan_to_num(cells.to_numpy().clip(-_HUGE, _HUGE)))
        rises, falls = np.sum(steps > 0), np.sum(steps < 0)
        is_monotonic = min(rises, falls) <= _CLOCK_FALLS * len(steps)
        if not (is_monotonic and max(rises, falls) > _CLOCK_RISES * len(steps)):
            free.append(column)
    return free


def title_words(table: DataTable) -> str:
    return parse_name(re.sub(r"\d", " ", table.stem)).words


def _sensors(table: DataTable) -> list[tuple[str, Name, tuple[int, ...]]]:
    """Return each group of three axes with its sensor, by its own name or by its table's."""
    groups, by_title = triples(table), sensor_of_title(table.stem)
    found = []
    for name, columns in groups.items():
        sensor = name.sensor if name.sensor and name.words else by_title or name.sensor
        if not sensor and name.words.split()[-1:] == ["g"]:  # beside ax, ay and az, a gyroscope
            sensor = "gyro" if len(groups) > 1 else "accel"
        words = f"{name.words} {title_words(table) if len(groups) == 1 else ''}".strip()
        found.append((sensor, replace(name, words=words), columns))
    return found


def accelerations(table: DataTable, options: Options) -> list[Pick]:
    """Find the columns that are named as the three axes of an accelerometer."""
    found, picks = _sensors(table), []
    gravity = [columns for sensor, _, columns in found if sensor == "gravity"]
    has_named = any(sensor in ("accel", "linear") for sensor, _, _ in found)
    for sensor, name, columns in found:
        if sensor not in ("", "accel", "linear"):
            continue
        pick = judged(Pick(table, "acceleration", columns, name.words, name.unit), options)
        values = pick.first_values()
        is_unfit = not len(scale.valid_rows(values)) or (
            not sensor and bool(name.words) and not scale.fits_gravity(values, options.unit)
        )
        # Beside an accelerometer, what keeps a size of 1 is gravity alone, or a compass.
        is_unfit |= not sensor and has_named and scale.peak_deviation(values) < _CONSTANT_DEVIATION
        if len(found) > 1 and is_unfit:
            continue
        picks.append(pick)
        if pick.gravity_removed and len(gravity) == 1:
            note = f"{table.labels(gravity[0])} added, to put gravity back"
            picks.append(judged(replace(pick, gravity=gravity[0], notes=[note]), options))
    return _one_of_a_pair(picks)


def _one_of_a_pair(picks: list[Pick]) -> list[Pick]:
    """Choose between a Shimmer's low-noise and wide-range accelerometers."""
    quiet = [pick for pick in picks if re.search(r"\bln\b|low noise", pick.words)]
    wide = [pick for pick in picks if re.search(r"\bwr\b|wide range", pick.words)]
    if len(quiet) != 1 or len(wide) != 1:
        return picks
    at_rest = scale.gravity_in(quiet[0].first_values())[0]
    chunks = quiet[0].table.read(quiet[0].columns, Repairs())
    clips = any(
        (np.abs(quiet[0].values(chunk)) > _LOW_NOISE_LIMIT_G * at_rest).any() for chunk in chunks
    )
    used, other = (wide[0], quiet[0]) if clips else (quiet[0], wide[0])
    used.notes.append(
        "the wide-range accelerometer, as the low-noise one may clip here"
        if clips
        else "the low-noise accelerometer, which stays within its range here"
    )
    return [pick for pick in picks if pick is not other]


def has_other_sensor(table: DataTable) -> bool:
    return any(sensor in SECONDARY_VECTORS for sensor, _, _ in _sensors(table))


def vectors(table: DataTable, kind: str) -> list[Pick]:
    """Find gyroscopes or magnetometers by name. They are never guessed from their values."""
    return [
        judged(Pick(table, kind, columns, name.words, name.unit), Options())
        for sensor, name, columns in _sensors(table)
        if sensor == KINDS[kind].usual_name
        and table.preview[columns[0]].null_count() < len(table.preview[columns[0]])
    ]


def general(table: DataTable, wanted: str) -> list[Pick]:
    """Find the columns with a graph input's name: "pulse (Hz)", or "force x" and "force y"."""
    words = re.sub(r"[\W_]+", "[ ._-]?", wanted)
    pattern = rf"(?i)(?:.*\.)?{words}(?:[ ._-]?(?:[xyzw]|\d+))?\s*(?:[(\[](.+)[)\]])?"
    found = {i: m for i, title in enumerate(table.columns) if (m := re.fullmatch(pattern, title))}
    if not 0 < len(found) <= MAX_CHANNELS:
        return []
    return [Pick(table, "signal", tuple(found), unit=next(iter(found.values()))[1])]


def pressures(
    table: DataTable, options: Options, taken: set[int], notices: list[str]
) -> list[Pick]:
    """Find the columns that are named as pressure, and whose values air can have."""
    picks = []
    for column, name in enumerate(table.meanings):
        cells = table.preview[column]
        if column in taken or cells.dtype == pl.String or not name.is_pressure:
            continue
        unit = name.unit if name.unit in PRESSURE_UNITS else None
        words = f"{name.words} {'' if taken else title_words(table)}"
        pick = Pick(table, "pressure", (column,), words, unit)
        if options.unit or scale.pressure_unit(pick.first_values(), unit):
            picks.append(pick)
        elif not (table.where and cells.null_count() == len(cells)):
            notices.append(
                f"{pick} is left out: it is empty, or is not air pressure in "
                f"{unit or 'Pa, hPa or kPa'}. If it is pressure, add --pressure-unit."
            )
    return picks
