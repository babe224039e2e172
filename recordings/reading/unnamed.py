"""Guessing from the values, where no name says which columns are which."""

import numpy as np

from fallgraph.recordings.formats.names import Name, parse_name, sensor_of_title
from fallgraph.recordings.formats.table import DataTable
from fallgraph.recordings.reading import scale
from fallgraph.recordings.reading.check import ask_which
from fallgraph.recordings.reading.columns import (
    QUATERNION_WIDTH,
    Pick,
    free_columns,
    is_quaternion,
    judged,
    matrix,
    title_words,
)
from fallgraph.recordings.reading.options import Options

_MAX_TRIED = 60  # columns; trying more would be slow, and would find rivals by chance
_Columns = tuple[int, ...]
_LABEL_VALUES, _LABEL_RUN_ROWS = 5, 4  # a label has fewer values, or keeps each for more rows
_QUATERNION_PENALTY = 1.5  # three columns that keep their length are preferred to four
_AXES_RATIO = 15  # one sensor's axes change from row to row within this factor of each other
_STEADY_GRAVITY = 0.05  # the variation within which an accelerometer's gravity stays
_LARGEST_DEVIATION = 5  # a wilder magnitude is no better a sign of acceleration
_EXACT_LENGTH = 3e-4  # only a computed vector keeps its length so well
_SAMPLED_ROWS, _LEAST_VALUES = 500, 20  # a column with fewer values in these rows is constant
_LEAST_COUNTS_A_G = 110  # just under 128; smaller powers of two would fit too many columns
_NEAR_POWER_OF_2 = 0.15  # in octaves, which is about 11 % and takes in 1000 mg
_WINDOWS, _MAX_WINDOW_ROWS = 10, 50  # for means that leave gravity and little movement
_VARIATION_FLOOR = 0.003  # differences below this are noise
# One set of columns beats another if its variation is under this multiple of the other's. Sensors
# come in threes, so a set that starts at a multiple of three needs far less.
_ALIGNED_RATIO, _USUAL_RATIO = 1.25, 0.3
# With no name to go by, only the pressure where most people live is taken for it, in hPa or Pa.
_LOWLAND_PA = (80_000, 109_000)
_PA_IN_HPA = 100
_PRESSURE_PERCENTILES = (5, 50, 95)
_PRESSURE_SPREAD = 0.004  # of its level, which is about 30 m of height


def _measured_columns(table: DataTable, options: Options) -> list[int]:
    """Return the columns that hold measurements, and not times or labels."""
    free = free_columns(table)
    if options.time_column and options.time_column != "none":
        free = [i for i in free if i != table.find(options.time_column, "--time-column")]
    few = {column: count for column, count in table.distinct_values.items() if column in free}
    # A quiet axis in counts has few values too, but changes from row to row.
    labels = [
        i
        for i in few
        if few[i] < _LABEL_VALUES
        or _LABEL_RUN_ROWS * len(table.preview[i].rle()) < len(table.preview[i])
    ]
    for unfit in (labels, [column for column in few if few[column] < 2]):
        rest = [column for column in free if column not in unfit]
        free = rest if len(rest) >= 3 else free
    return free[:_MAX_TRIED]


def _directions(table: DataTable) -> list[_Columns]:
    """Find adjacent columns that keep their length: gravity, a compass or a quaternion."""
    numeric = [i for i, cells in table.preview.items() if cells.dtype.is_numeric()][:_MAX_TRIED]
    deviations: dict[_Columns, float] = {}
    for width, fits in ((3, _is_unit_vector), (QUATERNION_WIDTH, is_quaternion)):
        for start in range(len(numeric) - width + 1):
            columns = tuple(numeric[start : start + width])
            if fits(values := matrix(table.preview, columns)):
                deviations[columns] = scale.peak_deviation(values) * (
                    1 if width == 3 else _QUATERNION_PENALTY
                )
    found: list[_Columns] = []
    for columns in sorted(deviations, key=deviations.__getitem__):
        found += [] if _overlaps(columns, found) else [columns]
    return found


def _overlaps(columns: _Columns, others: list[_Columns]) -> bool:
    return any(set(columns) & set(other) for other in others)


def _is_one_sensor(values: np.ndarray) -> bool:
    """Return whether three columns change about equally fast, as one sensor's axes do."""
    steps = np.abs(np.diff(scale.valid_rows(values), axis=0))
    return len(steps) > 0 and steps.mean(0).max() < _AXES_RATIO * steps.mean(0).min()


def accelerations(table: DataTable, options: Options) -> list[Pick]:
    """Find the three adjacent columns that read like an accelerometer. In doubt, ask."""
    if sensor_of_title(table.stem) or len(free := _measured_columns(table, options)) < 3:
        return []
    stem = title_words(table)

    def pick(columns: _Columns, gravity: _Columns = ()) -> Pick:
        note = "taken as x, y and z, since no name says so"
        unit = table.meanings[columns[0]].unit
        found = Pick(table, "acceleration", columns, stem, unit, gravity, named=False, notes=[note])
        return judged(found, options)

    threes = [tuple(free[start : start + 3]) for start in range(len(free) - 2)]
    values = {each: matrix(table.preview, each) for each in threes}
    directions = _directions(table)
    if len(free) == 3 and not _overlaps(
        threes[0], [e for e in directions if len(e) == QUATERNION_WIDTH]
    ):
        fits = scale.fits_gravity(values[threes[0]], options.unit)
        is_meant = not any(table.columns) or Name(stem, None, None).sensor == "accel"
        return [pick(threes[0])] if fits or is_meant else []
    apart = [e for e in threes if not _overlaps(e, directions) and _is_one_sensor(values[e])]
    fitting = _best([e for e in apart if scale.fits_gravity(values[e], options.unit)], free, values)
    counts = [] if options.unit else [e for e in apart if _may_be_counts(values[e])]
    counts = [each for each in _best(counts, free, values) if not _overlaps(each, fitting)]
    # An accelerometer reads gravity in every posture, and shows each step.
    ranked = sorted(
        fitting + counts,
        key=lambda each: (
            _gravity_variation(values[each]) > _STEADY_GRAVITY,
            -min(scale.peak_deviation(values[each]), _LARGEST_DEVIATION),
        ),
    )
    rivals = [pick(each) for each in ranked]
    if len(fitting) == 1 and ranked[0] == fitting[0]:
        return rivals[:1]
    if not rivals:
        downs = [each for each in directions if len(each) == 3]
        sums = [pick(each, down) for down in downs for each in _best(apart, free, values)]
        rivals = [each for each in sums if scale.fits_gravity(each.first_values(), options.unit)]
        rivals += [pick(each) for each in downs]
    if not rivals:
        steady = [each for each in apart if not scale.lacks_gravity(values[each], None, True)]
        rivals = [pick(each) for each in _best(steady, free, values)]
    if rivals:
        raise ask_which("accel", rivals, options)
    return []


def _is_unit_vector(values: np.ndarray) -> bool:
    is_constant = (
        scale.peak_deviation(values) < _EXACT_LENGTH
        and len(np.unique(values[:_SAMPLED_ROWS, 0])) > _LEAST_VALUES
    )
    return scale.fits_gravity(values, None) and (is_constant or scale.is_unit_vector(values))


def _may_be_counts(values: np.ndarray) -> bool:
    """Return whether gravity is about 1000, as in mg, or a power of two."""
    steady, magnitude = scale.gravity_in(values)
    if not steady > max(scale.STEADY_SHARE * magnitude, _LEAST_COUNTS_A_G):
        return False
    return bool(abs(np.log2(steady) - np.round(np.log2(steady))) < _NEAR_POWER_OF_2)


def _gravity_variation(values: np.ndarray) -> float:
    """Return how much the magnitude of the steady part varies, as a share of it."""
    rows = scale.valid_rows(values)
    if not len(rows):
        return np.inf
    window = int(np.clip(len(rows) // _WINDOWS, 1, _MAX_WINDOW_ROWS))
    means = rows[: len(rows) // window * window].reshape(-1, window, 3).mean(1)
    sizes = scale.magnitudes_of(means)
    return float(np.mean(np.abs(sizes / np.median(sizes) - 1)))


def _best(fitting: list[_Columns], free: list[int], values: dict[_Columns, np.ndarray]) -> list:
    """Keep, of the sets that share a column, those in which gravity is steadiest."""
    variation = {each: _gravity_variation(values[each]) + _VARIATION_FLOOR for each in fitting}
    is_aligned = {each: free.index(each[0]) % 3 == 0 for each in fitting}

    def beats(one: _Columns, other: _Columns) -> bool:
        ratio = _ALIGNED_RATIO if is_aligned[one] and not is_aligned[other] else _USUAL_RATIO
        return _overlaps(one, [other]) and variation[one] < ratio * variation[other]

    return [each for each in fitting if not any(beats(other, each) for other in fitting)]


def pressures(table: DataTable, taken: set[int]) -> list[Pick]:
    """Find an unnamed column that has the level and the steadiness of air pressure."""
    stem = title_words(table)
    if (any(table.columns) and not parse_name(stem).is_pressure) or table.where:
        return []
    if not taken and len(table.columns) > 3:
        return []
    for column in (i for i in free_columns(table) if i not in taken):
        if len(values := scale.valid_rows(matrix(table.preview, (column,)))):
            low, middle, high = np.percentile(values, _PRESSURE_PERCENTILES)
            is_air = any(
                _LOWLAND_PA[0] < pa < _LOWLAND_PA[1] for pa in (middle, middle * _PA_IN_HPA)
            )
            if is_air and 0 < high - low < _PRESSURE_SPREAD * middle:
                note = "taken as pressure from its size, since no name says so"
                return [Pick(table, "pressure", (column,), stem, named=False, notes=[note])]
    return []
