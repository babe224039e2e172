"""Units, judged and checked against gravity and the weight of the air."""

import re
from fractions import Fraction

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.names import PRESSURE_UNITS, SPIN_UNITS, unit_in
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Samples
from fallgraph.recordings.units import GRAVITY_M_S2, conversion, quantity

_JUDGED_ROWS = 200_000
_PA_IN = {"psi": 6894.757, "inHg": 3386.389, "mmHg": 133.3224, "atm": 101_325.0}
_WANTED = {
    "g": "unit of acceleration. Give g, mg, m/s^2 or a scale such as '1/256 g'",
    "Pa": "unit of pressure. Give Pa, hPa, kPa or a scale such as '1/4096 hPa'",
    "deg/s": "unit of angular velocity. Give deg/s, rad/s or a scale such as '1/131 deg/s'",
    "uT": "unit of a magnetic field. Give uT, nT, gauss or a scale such as '0.15 uT'",
}


class UnclearScale(RecordingError):
    """The values are not plainly acceleration. On a stream, more rows may settle that."""


def factor_of(unit: str, target: str) -> float:
    """What one of `unit` is in `target`. It may be a scale: `1/256 g` or `256 counts/g`."""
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


def sound_rows(values: Samples) -> Samples:
    """Of the first rows, which are enough to judge by, those that are numbers and not all zero."""
    sizes = sizes_of(values)
    sound = (sizes > 0) & (sizes < 1e15)
    return (values if sound.all() else values.T.compress(sound, axis=1).T)[:_JUDGED_ROWS]


def sizes_of(rows: Samples) -> Samples:
    return np.sqrt(np.einsum("na,na->n", rows, rows))


def gravity_in(values: Samples) -> tuple[float, float]:
    """The size of the steady part of three columns, and their median magnitude.

    Movement averages out within a second or two and gravity does not, however hard one runs. At
    a low rate such a mean spans several postures, and gravity shows as a magnitude that holds.
    """
    rows = sound_rows(values)
    if not len(rows):
        return 0.0, 0.0
    sizes = sizes_of(rows)
    magnitude = float(np.median(sizes))
    low, high = np.percentile(sizes, [25, 75])
    if high < 1.3 * low:  # for movement alone this ratio is about 1.8 or more
        return magnitude, magnitude
    rows = rows.T.compress(sizes <= 20 * magnitude, axis=1).T  # not a row of totals
    window = min(len(rows), int(np.clip(len(rows) // 5, 20, 100)))
    means = rows[: len(rows) // window * window].T.reshape(3, -1, window).mean(2).T
    return float(np.median(sizes_of(means))), magnitude


def regrouped_value(values: Samples) -> float | None:
    """A value such as 1.024 among whole counts: 1024 with a thousands mark, and so an impact."""
    cells = values[np.isfinite(values)]
    whole, broken = np.abs(cells[cells % 1 == 0]), cells[cells % 1 != 0]
    if len(whole) < 0.3 * len(cells) or not len(broken) or not 100 < whole.max() < 1000:
        return None
    return float(broken[0]) if ((np.abs(broken) > 1) & (np.abs(broken) < 66)).all() else None


def unit_by_size(values: Samples) -> str | None:
    steady, magnitude = gravity_in(values)
    if steady >= 0.6 * magnitude:
        for unit, size in (("g", 1.0), ("m/s^2", GRAVITY_M_S2)):
            if 0.75 < steady / size < 1.25:
                return unit
    return None


def fits_gravity(values: Samples, unit: str | None) -> bool:
    if unit:
        return 0.75 < gravity_in(values)[0] * factor_of(unit, "g") < 1.25
    return unit_by_size(values) is not None


def is_moving(values: Samples) -> bool:
    """Whether the wearer walks or does more, for a tenth of these rows."""
    sizes = sizes_of(sound_rows(values))
    return len(sizes) > 0 and np.percentile(np.abs(sizes / np.median(sizes) - 1), 90) > 0.12


def restlessness(values: Samples) -> float:
    """The 90th percentile of the magnitude over its steady part. A hard run gives 4."""
    sizes, steady = sizes_of(sound_rows(values)), gravity_in(values)[0]
    return float(np.percentile(sizes, 90) / steady) if steady else np.inf


def lacks_gravity(values: Samples, unit: str | None, named_so: bool = False) -> bool:
    """Removing gravity leaves a bias, and 0.1 g of it in m/s^2 looks like gravity in g."""
    steady, magnitude = gravity_in(values)
    if unit and steady * factor_of(unit, "g") >= 0.5:
        return False
    if not unit and not named_so and magnitude > 50:  # counts, whose scale must be asked for
        return False
    # A calm signal whose size fits another unit has a wrong unit, and no lack of gravity.
    too_restless = restlessness(values) > (2 if unit or named_so else 5)
    return steady < 0.6 * magnitude or steady < 0.5 or (steady < 5 and too_restless)


def liveliness(values: Samples) -> float:
    """How far the size strays from its usual, as a share of it. Any step or fall shows here."""
    sizes = sizes_of(sound_rows(values))
    return float(np.percentile(np.abs(sizes / np.median(sizes) - 1), 99.8)) if len(sizes) else 0.0


def is_direction(values: Samples) -> bool:
    """Gravity alone, a compass or a quaternion turns with the wearer, and keeps its size."""
    rows = sound_rows(values)
    if len(rows) < 20:
        return False
    turn = np.ptp(rows, axis=0).max() / np.linalg.norm(rows[0])
    return bool(turn > 0.1 and liveliness(rows) < 0.05 * min(turn, 1))


def _size_at_rest(values: Samples) -> float | None:
    rows = sound_rows(values)
    window = int(np.clip(len(rows) // 8, 10, 100))
    windows = rows[: len(rows) // window * window].reshape(-1, window, 3)
    sizes = sizes_of(windows.mean(1))
    still = sizes[windows.std(1).max(1) < 0.03 * sizes]
    return float(np.median(still)) if len(still) else None


def likely_scale(values: Samples) -> str:
    """A unit under which these values would read 1 g at rest."""
    steady, magnitude = gravity_in(values)
    size = _size_at_rest(values) or (steady if steady > 0.6 * magnitude else magnitude / 2)
    if size < 20:
        return unit_by_size(values) or f"'{1 / size:.2g} g'"
    power = 2 ** round(np.log2(size))
    if 950 < size < 1012:
        return "mg"
    return f"'1/{power if 0.8 < size / power < 1.25 else float(f'{size:.2g}'):g} g'"


def acceleration_unit(values: Samples, unit: str | None, what: str) -> str:
    """A stated unit is believed, unless the wearer rests and gravity is then not 1 g."""
    if not unit and (judged := unit_by_size(values)):
        return judged
    steady, judged = gravity_in(values)[0], unit_by_size(values)
    if unit:
        at_rest = None if 0.6 < steady * factor_of(unit, "g") < 1.5 else _size_at_rest(values)
        size_g = (at_rest or steady) * factor_of(unit, "g")
        if (0.6 < size_g < 1.5) if at_rest else (0.4 < size_g < 4):
            return unit
        cause = f"{what} is said to be in {unit}, but then gravity would be {size_g:.3g} g."
    else:
        cause = f"{what} reads about {steady:.4g}, so it is in raw counts or an unknown unit."
    rows = sound_rows(values)
    if (rows >= 0).all() and np.abs(np.diff(rows, axis=0)).max() > 0.9 * rows.max():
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
    """The stated unit if it can be right. Else deg/s or rad/s, which are 57 times apart."""
    rows = sound_rows(values)
    sizes = sizes_of(rows) if len(rows) else np.zeros(1)
    usual, peak = np.percentile(sizes, [95, 99.9])
    if unit:
        fastest = KINDS["angular_velocity"].valid_range[1]
        return unit if usual * factor_of(unit, "deg/s") < fastest / 4 else None
    if (rows % 1 == 0).all() or peak > 4000:  # counts
        return None
    if peak > 60 or (is_moving and usual > 12):
        return "deg/s"
    return "rad/s" if is_moving and usual < 6 and peak < 25 else None


def field_unit(values: Samples, unit: str | None) -> str | None:
    """The Earth's field is 25 to 65 uT, and a sensor's offset may add as much."""
    rows = sound_rows(values)
    is_earth = len(rows) and (rows % 1 != 0).any() and 15 < np.median(sizes_of(rows)) < 130
    return unit or ("uT" if is_earth else None)


def pressure_unit(values: Samples, unit: str | None) -> str | None:
    """The unit that makes these values air pressure, if there is one."""
    rows = sound_rows(values)
    if not len(rows):
        return None
    least, most = KINDS["pressure"].valid_range
    for each in [unit] if unit else PRESSURE_UNITS[:4]:
        if least < np.median(rows) * factor_of(each, "Pa") < most:
            return each
    return None
