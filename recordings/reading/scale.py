"""Units, judged and checked against gravity and the weight of the air."""

import re
from fractions import Fraction

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.names import PRESSURE_UNITS, SPIN_UNITS, unit_in
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Samples
from fallgraph.recordings.units import GRAVITY_M_S2, conversion, quantity

_JUDGED_ROWS = 200_000  # enough to judge by, and quick
_PA_IN = {"psi": 6894.757, "inHg": 3386.389, "mmHg": 133.3224, "atm": 101_325.0}
_WANTED = {
    "g": "unit of acceleration. Give g, mg, m/s^2 or a scale such as '1/256 g'",
    "Pa": "unit of pressure. Give Pa, hPa, kPa or a scale such as '1/4096 hPa'",
    "deg/s": "unit of angular velocity. Give deg/s, rad/s or a scale such as '1/131 deg/s'",
    "uT": "unit of a magnetic field. Give uT, nT, gauss or a scale such as '0.15 uT'",
}
LEAST_GRAVITY_G = 0.5  # a smaller steady part is bias, and not gravity
STEADY_SHARE = 0.6  # of the median magnitude, that gravity keeps even in a run
_HUGE = 1e15  # larger values are garbled, and would overflow the statistics
_QUARTILES = (25, 75)
_CONSTANT_QUARTILE_RATIO = 1.3  # for movement with no gravity this ratio is about 1.8 or more
_OUTLIER_MAGNITUDE = 20  # times the median: a row of totals, and no sample
_MEAN_WINDOWS, _MEAN_WINDOW_ROWS = 5, (20, 100)  # a window spans a few steps at usual rates
_REST_WINDOWS, _REST_WINDOW_ROWS = 8, (10, 100)  # shorter, to find brief rests
_REST_SPREAD = 0.03  # of the magnitude: more than noise, and less than any movement
_WHOLE_SHARE = 0.3  # of the cells, that are whole numbers if the values are counts
_GROUPED_COUNTS = (100, 1000)  # the largest count with no thousands mark lies between these
_MAX_THOUSANDS = 66  # 16 bits hold up to 65,535
_NEAR_1_G = (0.75, 1.25)  # wide enough for an uncalibrated sensor, but not for another range
_STATED_AT_REST_G = (0.6, 1.5)  # a stated unit is believed unless it is off by about twice
_STATED_MOVING_G = (0.4, 4)  # and in movement, unless it is off by as much as another unit
_MOVING_PERCENTILE, _MOVING_DEVIATION = 90, 0.12  # a walk moves the magnitude by more
_PEAK_PERCENTILE = 99.8  # takes in a short impact, but not one garbled row
_COUNTS_MAGNITUDE = 50  # with no unit, more than this is neither g nor m/s^2
_PEAK_RATIO_STATED, _PEAK_RATIO_UNKNOWN = 2, 5  # a hard run with gravity gives 4
_BELOW_M_S2 = 5  # a steady part under this cannot be gravity in m/s^2
_ROWS_FOR_A_TURN, _LEAST_TURN = 20, 0.1  # less says nothing about a vector's length
_LENGTH_CHANGE_A_TURN = 0.05  # a body that turns shakes its accelerometer by more
_LEAST_COUNTS_A_G = 20  # the coarsest sensors give about 32
_MG_AT_REST = (950, 1012)  # the upper end is half-way to 1024 counts
_NEAR_POWER_OF_2 = (0.8, 1.25)  # gain errors stay within this
_WRAP_SHARE = 0.9  # a step across nearly the whole range is a sign bit, and no movement
_TURNING_PERCENTILES = (95, 99.9)  # for usual and for peak turning
_USUAL_SHARE_OF_RANGE = 0.25  # usual turning is far from the fastest possible
_FASTEST_GYROSCOPE_DEG_S = 4000  # larger values with no unit are counts
# Usual and peak turning of a wearer who moves. Between the two pairs, the unit is asked for.
_LEAST_DEG_S, _MOST_RAD_S = (12, 60), (6, 25)
_EARTH_FIELD_UT = (15, 130)  # it is 25 to 65 uT, and a sensor's offset may add as much
_SI_PRESSURE_UNITS = PRESSURE_UNITS[:4]  # the others are never guessed


class UnclearScale(RecordingError):
    """The values are not plainly acceleration. On a stream, more rows may settle that."""


def _within(value: float, limits: tuple[float, float]) -> bool:
    return bool(limits[0] < value < limits[1])


def factor_of(unit: str, target: str) -> float:
    """Return what one `unit` is in `target`. It may be a scale: `1/256 g` or `256 counts/g`."""
    known = unit_in(str(unit))
    text = known if known not in (None, "other") else str(unit).strip()
    assert text is not None
    if text == "counts":
        raise RecordingError(
            "Counts need a scale. Write the unit like '1/256 g' or '256 counts/g'."
        )
    if target == "Pa" and text in _PA_IN:
        return _PA_IN[text]
    text = text.replace("ft/s^2", "0.3048 m/s^2")
    try:
        if per := re.fullmatch(
            r"(?i)([\d.]{1,20}) ?(?:counts?|lsb)? ?/ ?\(?([a-z°][a-z/]*)\)?", text
        ):
            factor = conversion(per[2], target) / Fraction(per[1])
        elif ratio := re.fullmatch(r"([\d.]{1,20})/([\d.]{1,20}) ?([a-zA-Z].*)", text):
            factor = conversion(ratio[3], target) * Fraction(ratio[1]) / Fraction(ratio[2])
        elif re.match(r"[-\d.]", text):
            factor = quantity(re.sub(r"(?i) ?/ ?(count|lsb)$", "", text), target)
        else:
            factor = conversion(text, target)
    except (ValueError, ZeroDivisionError):
        factor = Fraction(0)
    if factor <= 0:
        hint = " A gyroscope's goes in --gyro-unit." * (target == "g" and known in SPIN_UNITS)
        raise RecordingError(f"The unit '{unit}' is no {_WANTED.get(target, target)}.{hint}")
    return float(factor)


def is_unit_of(unit: str | None, target: str) -> bool:
    try:
        return bool(unit and factor_of(unit, target))
    except RecordingError:
        return False


def valid_rows(values: Samples) -> Samples:
    """Return the first rows that are numbers and not all zero."""
    sizes = magnitudes_of(values)
    valid = (sizes > 0) & (sizes < _HUGE)
    return (values if valid.all() else values.T.compress(valid, axis=1).T)[:_JUDGED_ROWS]


def magnitudes_of(rows: Samples) -> Samples:
    return np.sqrt(np.einsum("na,na->n", rows, rows))


def gravity_in(values: Samples) -> tuple[float, float]:
    """Return the magnitude of the steady part of three columns, and their median magnitude.

    Movement averages out within a second or two and gravity does not, however hard one runs. At
    a low rate such a mean spans several postures, and gravity shows as a magnitude that holds.
    """
    rows = valid_rows(values)
    if not len(rows):
        return 0.0, 0.0
    sizes = magnitudes_of(rows)
    magnitude = float(np.median(sizes))
    low, high = np.percentile(sizes, _QUARTILES)
    if high < _CONSTANT_QUARTILE_RATIO * low:
        return magnitude, magnitude
    rows = rows.T.compress(sizes <= _OUTLIER_MAGNITUDE * magnitude, axis=1).T
    window = min(len(rows), int(np.clip(len(rows) // _MEAN_WINDOWS, *_MEAN_WINDOW_ROWS)))
    means = rows[: len(rows) // window * window].T.reshape(3, -1, window).mean(2).T
    return float(np.median(magnitudes_of(means))), magnitude


def regrouped_value(values: Samples) -> float | None:
    """Find a value such as 1.024 among whole counts, which is 1024 with a thousands mark."""
    cells = values[np.isfinite(values)]
    whole, broken = np.abs(cells[cells % 1 == 0]), cells[cells % 1 != 0]
    if (
        len(whole) < _WHOLE_SHARE * len(cells)
        or not len(broken)
        or not _within(whole.max(), _GROUPED_COUNTS)
    ):
        return None
    return (
        float(broken[0])
        if ((np.abs(broken) > 1) & (np.abs(broken) < _MAX_THOUSANDS)).all()
        else None
    )


def unit_by_size(values: Samples) -> str | None:
    """Return g or m/s^2, if gravity has its right size in one of them."""
    steady, magnitude = gravity_in(values)
    if steady >= STEADY_SHARE * magnitude:
        for unit, size in (("g", 1.0), ("m/s^2", GRAVITY_M_S2)):
            if _within(steady / size, _NEAR_1_G):
                return unit
    return None


def fits_gravity(values: Samples, unit: str | None) -> bool:
    if unit:
        return _within(gravity_in(values)[0] * factor_of(unit, "g"), _NEAR_1_G)
    return unit_by_size(values) is not None


def is_moving(values: Samples) -> bool:
    """Return whether the wearer walks or does more, for a tenth of these rows."""
    sizes = magnitudes_of(valid_rows(values))
    return (
        len(sizes) > 0
        and np.percentile(np.abs(sizes / np.median(sizes) - 1), _MOVING_PERCENTILE)
        > _MOVING_DEVIATION
    )


def _peak_ratio(values: Samples) -> float:
    """Return the ratio of the larger magnitudes to the steady part."""
    sizes, steady = magnitudes_of(valid_rows(values)), gravity_in(values)[0]
    return float(np.percentile(sizes, _MOVING_PERCENTILE) / steady) if steady else np.inf


def _turns_with_gravity(values: Samples, unit: str) -> bool:
    """Return whether the values read about 1 g both usually and in their calmest moment of rest.

    On a wrist that keeps turning, gravity averages out of a long mean. Values without gravity may
    be as large in a run, but read nothing at rest.
    """
    rows, window = valid_rows(values) * factor_of(unit, "g"), _MEAN_WINDOW_ROWS[0]
    windows = rows[: len(rows) // window * window].reshape(-1, window, 3)
    if not len(windows) or (spreads := windows.std(1).max(1)).min() > _REST_SPREAD:
        return False
    sizes = np.linalg.norm(windows[spreads.argmin()].mean(0)), np.median(magnitudes_of(rows))
    return all(_within(float(size), _NEAR_1_G) for size in sizes)


def lacks_gravity(values: Samples, unit: str | None, named_so: bool = False) -> bool:
    """Return whether gravity was removed from these values.

    Removing it leaves a bias, and 0.1 g of that in m/s^2 looks like gravity in g.
    """
    steady, magnitude = gravity_in(values)
    if unit and steady * factor_of(unit, "g") >= LEAST_GRAVITY_G:
        return False
    if unit and not named_so and _turns_with_gravity(values, unit):
        return False
    if not unit and not named_so and magnitude > _COUNTS_MAGNITUDE:
        return False
    # A calm signal whose size fits another unit has a wrong unit, and no lack of gravity.
    too_restless = _peak_ratio(values) > (
        _PEAK_RATIO_STATED if unit or named_so else _PEAK_RATIO_UNKNOWN
    )
    return (
        steady < STEADY_SHARE * magnitude
        or steady < LEAST_GRAVITY_G
        or (steady < _BELOW_M_S2 and too_restless)
    )


def peak_deviation(values: Samples) -> float:
    """Return how far the magnitude strays from its median, as a share of the median."""
    sizes = magnitudes_of(valid_rows(values))
    return (
        float(np.percentile(np.abs(sizes / np.median(sizes) - 1), _PEAK_PERCENTILE))
        if len(sizes)
        else 0.0
    )


def is_unit_vector(values: Samples) -> bool:
    """Return whether the values turn but keep their length, as gravity or a compass does."""
    rows = valid_rows(values)
    if len(rows) < _ROWS_FOR_A_TURN:
        return False
    turn = np.ptp(rows, axis=0).max() / np.linalg.norm(rows[0])
    return bool(turn > _LEAST_TURN and peak_deviation(rows) < _LENGTH_CHANGE_A_TURN * min(turn, 1))


def _size_at_rest(values: Samples) -> float | None:
    rows = valid_rows(values)
    window = int(np.clip(len(rows) // _REST_WINDOWS, *_REST_WINDOW_ROWS))
    windows = rows[: len(rows) // window * window].reshape(-1, window, 3)
    sizes = magnitudes_of(windows.mean(1))
    still = sizes[windows.std(1).max(1) < _REST_SPREAD * sizes]
    return float(np.median(still)) if len(still) else None


def likely_scale(values: Samples) -> str:
    """Suggest a unit in which these values would read 1 g at rest."""
    steady, magnitude = gravity_in(values)
    size = _size_at_rest(values) or (steady if steady > STEADY_SHARE * magnitude else magnitude / 2)
    if size < _LEAST_COUNTS_A_G:
        return unit_by_size(values) or f"'{1 / size:.2g} g'"
    power = 2 ** round(np.log2(size))
    if _within(size, _MG_AT_REST):
        return "mg"
    counts = power if _within(size / power, _NEAR_POWER_OF_2) else float(f"{size:.2g}")
    return f"'1/{counts:g} g'"


def acceleration_unit(values: Samples, unit: str | None, what: str) -> str:
    """Return the stated unit unless gravity contradicts it, or else judge one by size."""
    if not unit and (judged := unit_by_size(values)):
        return judged
    steady, judged = gravity_in(values)[0], unit_by_size(values)
    if unit:
        fits = _within(steady * factor_of(unit, "g"), _STATED_AT_REST_G)
        at_rest = None if fits else _size_at_rest(values)
        size_g = (at_rest or steady) * factor_of(unit, "g")
        if _within(size_g, _STATED_AT_REST_G if at_rest else _STATED_MOVING_G):
            return unit
        if _turns_with_gravity(values, unit):
            return unit
        cause = f"{what} is said to be in {unit}, but then gravity would be {size_g:.3g} g."
    else:
        cause = f"{what} reads about {steady:.4g}, so it is in raw counts or an unknown unit."
    rows = valid_rows(values)
    if (rows >= 0).all() and np.abs(np.diff(rows, axis=0)).max() > _WRAP_SHARE * rows.max():
        raise UnclearScale(
            f"{what} has lost its sign: no value is negative, and small ones wrap round to "
            f"{rows.max():g}. Have the logger write signed numbers, such as int16_t."
        )
    unsigned = (
        " No value is negative: if 0 g does not read 0, as from an analogue sensor, subtract that "
        "level first."
    )
    raise UnclearScale(
        f"{cause} Give the scale from the sensor's data sheet, such as --unit "
        f"{likely_scale(values)}.{unsigned * (not judged and bool((rows >= 0).all()))}"
    )


def gyroscope_unit(values: Samples, unit: str | None, is_moving: bool) -> str | None:
    """Return the stated unit if it can be right, or else judge between deg/s and rad/s."""
    rows = valid_rows(values)
    sizes = magnitudes_of(rows) if len(rows) else np.zeros(1)
    usual, peak = np.percentile(sizes, _TURNING_PERCENTILES)
    if unit:
        fastest = KINDS["angular_velocity"].valid_range[1]
        return unit if usual * factor_of(unit, "deg/s") < _USUAL_SHARE_OF_RANGE * fastest else None
    if (rows % 1 == 0).all() or peak > _FASTEST_GYROSCOPE_DEG_S:  # counts
        return None
    if peak > _LEAST_DEG_S[1] or (is_moving and usual > _LEAST_DEG_S[0]):
        return "deg/s"
    return "rad/s" if is_moving and usual < _MOST_RAD_S[0] and peak < _MOST_RAD_S[1] else None


def field_unit(values: Samples, unit: str | None) -> str | None:
    """Return the stated unit, or uT if the values have the size of the Earth's field."""
    rows = valid_rows(values)
    is_earth = (
        len(rows)
        and (rows % 1 != 0).any()
        and _within(np.median(magnitudes_of(rows)), _EARTH_FIELD_UT)
    )
    return unit or ("uT" if is_earth else None)


def pressure_unit(values: Samples, unit: str | None) -> str | None:
    """Return the unit that makes these values air pressure, if there is one."""
    rows = valid_rows(values)
    if not len(rows):
        return None
    least, most = KINDS["pressure"].valid_range
    for each in [unit] if unit else _SI_PRESSURE_UNITS:
        if least < np.median(rows) * factor_of(each, "Pa") < most:
            return each
    return None
