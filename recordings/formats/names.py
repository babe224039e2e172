"""This module describes what a column's name says: its sensor, axis and unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

_UNITS = {
    "m/s^2": r"m ?/ ?\(?s(ec)? ?(\^ ?2|\*\*2|2|/s|s|\W{1,3}2?)\)?"
    r"|m[ .*·]?s\^?[-−]?2|mps2|mss|m_s_?2|м/с\^?2",
    "g": r"g|gs|g's|g[- ]?force",
    "mg": r"mg|milli[- ]?g",
    "cm/s^2": r"cm/s\^?2|gal",
    "mm/s^2": r"mm/s\^?2",
    "ft/s^2": r"ft/s\^?2",
    "counts": r"counts?|lsb|raw|bits|adc",
    "Pa": r"pa|pascals?",
    "hPa": r"h ?pa|mbars?|mb|millibars?|гпа",
    "kPa": r"k ?pa",
    "bar": r"bar",
    "psi": r"psi",
    "inHg": r"inhg",
    "mmHg": r"mmhg|torr",
    "atm": r"atm",
    "s": r"s|secs?|seconds?|с",
    "ms": r"ms|msecs?|millis|milliseconds?|millisecs?",
    "us": r"[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanoseconds?",
    "min": r"minutes|mins?",
    "h": r"hours|hrs?",
    "deg/s": r"(deg|°|degrees?)( ?[/_] ?| per )s(ec(ond)?)?|dps|degs",
    "mdps": r"mdps|mdeg/s",
    "rad/s": r"rad(ians)?( ?[/_] ?| per )s(ec(ond)?)?|rads|radps",
    "uT": r"[uμ]t|micro ?teslas?",
    "nT": r"nt",
    "mT": r"mt",
    "gauss": r"gauss",
    "mgauss": r"mgauss",
    "other": r"(deg|°|rad|degrees?) ?(/ ?s\^?2)?"
    r"|°? ?[cf]|m|m/s|mm|mv|v|lux|lx|%|no_units|local_flux|a\.u\.|degrees celsius|hz",
}
_UNIT_PATTERNS = {unit: re.compile(pattern) for unit, pattern in _UNITS.items()}
ACCELERATION_UNITS = ("g", "mg", "m/s^2", "cm/s^2", "mm/s^2", "ft/s^2")
PRESSURE_UNITS = ("Pa", "hPa", "kPa", "bar", "psi", "inHg", "mmHg", "atm")
SPIN_UNITS = ("deg/s", "mdps", "rad/s")
FIELD_UNITS = ("uT", "nT", "mT", "gauss", "mgauss")
TIME_UNITS = ("s", "ms", "us", "ns", "min", "h")
_VECTOR_UNITS = (*ACCELERATION_UNITS, *SPIN_UNITS, *FIELD_UNITS)

_ACCEL = re.compile(
    r"acc(?!ura|um|ount)|\bacel|\bakse|\bakce|beschleun|versnell|przyspiesz|zrychl|ivme|kiihty"
    r"|ускор|加速度|가속도|\b(a|ac|gf|g force|gforce|xl|acl|adxl)\b"
)
_OTHER = re.compile(
    r"quat|euler|angle|orient|attitude|\bpos|bias|covariance|jerk|angular acc|magnitude"
    r"|\b(dv|dq|delta|inc|mat|std|var|min|max)\b"
)
_GYRO = re.compile(r"gyr|giro|angular|\bang vel|rot\w* ?rate|drehrate|陀螺|角速度|\b(omega|gy)\b")
_MAG = re.compile(r"\bmag|magnet|compass|磁")
_OTHER_MOTION = re.compile(r"\brot|veloc|\bvel\b")
# Another sensor, unless "acc" stands beside it.
_SYMBOLS = {"w": "gyro", "as": "gyro", "m": "mag", "b": "mag", "h": "mag"}
_SYMBOLS |= dict.fromkeys(("q", "r", "mean"), "other")
_LINEAR = re.compile(
    r"\bline[aá]|\blin\b|linacc|free|\buser|\bbody ?acc|earth|without|dynamic|线性"
)
_PRESSURE = re.compile(
    r"\bpress(?!ed)|pressure|\bbaro|druck|presi[oó]n|\bpres\b|luchtdruk|давлен|气压|気圧|기압|^p$"
)
_NOT_AIR = re.compile(
    r"temp|altitude|\balt\b|height|sea|blood|foot|sole|plantar|relative|delta|accura|\btime|stamp"
)
_TIME = re.compile(
    r"time|stamp|epoc|elapsed|\bdate|\bzeit|tiempo|\btemps\b|\btempo\b|\btijd|\btid\b|\bczas|время"
    r"|时间|時間|時刻|시간|datum|fecha|uhrzeit|\bhora\b|^(t|ts|utc|unix|clock|ticks?)\b|\bts?$"
)
_COUNTER = re.compile(
    r"counter|^(packet|sample|seq\w*|frame)( (no|nr|number|num|index|id|count))?$"
)
_GLUED = re.compile(
    r"(a|g|m|w|b|gf|ac|gy|lin|la|grav\w*|acc\w*|gyr\w*|mag\w*|axis|raw|\w+acc(?:el)?)([xyz])"
)


@dataclass(frozen=True)
class Name:
    words: str  # lower case, without the axis and the unit
    axis: str | None
    unit: str | None

    @property
    def sensor(self) -> str:
        """Return accel, linear (gravity removed), gravity, gyro, mag, other, or "" if unsaid."""
        if _OTHER.search(self.words):
            return "other"
        if self.unit in SPIN_UNITS or _GYRO.search(self.words):
            return "gyro"
        if self.unit in FIELD_UNITS or _MAG.search(self.words):
            return "mag"
        if self.unit == "other" or _OTHER_MOTION.search(self.words):
            return "other"
        for word in () if "acc" in self.words else self.words.split():
            if word in _SYMBOLS:
                return _SYMBOLS[word]
        if _LINEAR.search(self.words) or re.search(r"(no|removed?) grav|gravity rem", self.words):
            return "linear"
        if "grav" in self.words and not re.search(r"\b(with|incl\w*)\b", self.words):
            return "gravity"
        if _ACCEL.search(self.words) or self.unit in ACCELERATION_UNITS:
            return "accel"
        return ""

    @property
    def is_pressure(self) -> bool:
        named = self.unit in PRESSURE_UNITS or bool(_PRESSURE.search(self.words))
        return named and self.unit != "other" and not _NOT_AIR.search(self.words)

    @property
    def is_time(self) -> bool:
        if self.axis:  # a plot's "X[s]", or the clock of one axis: "Acc X time"
            is_timed = bool(re.search(r"\btime", self.words)) and self.unit not in _VECTOR_UNITS
            return is_timed or (self.axis == "x" and not self.words and self.unit in TIME_UNITS)
        if re.search(r"zone|delta|diff|interval|valid", self.words):
            return False
        if self.unit in TIME_UNITS:
            return not self.words or bool(_TIME.search(self.words))
        return self.unit != "other" and bool(_TIME.search(self.words))

    @property
    def is_counter(self) -> bool:
        return bool(_COUNTER.search(self.words))


def unit_in(text: str) -> str | None:
    """Return the unit that a cell consists of, in our spelling."""
    text = unicodedata.normalize("NFKC", text[:40]).strip().lower().replace("â", "")
    if text[:1] in "([" and text[-1:] in ")]":
        text = text[1:-1].strip()
    return next((unit for unit, known in _UNIT_PATTERNS.items() if known.fullmatch(text)), None)


@lru_cache(maxsize=4096)
def parse_name(column: str) -> Name:
    text, unit = unicodedata.normalize("NFKC", column[:200]).strip(), None
    # A unit in brackets, or after a slash, a comma, "in" or a space: "x / g", "x m/s^2".
    for found in (
        *re.finditer(r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]", text),
        re.search(r"(?<=[ _/,])c?m ?/.*$|(?<=[ _])m_s_?2(?= [xyz]$|$)", text),
        re.search(r"(?<=[ _/,])(?:deg|rad|°) ?[/_] ?s(?:ec)?\b", text),
    ):
        if found and unit is None and (unit := unit_in(found[0])):
            text = text.replace(found[0], " ")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    words = []
    for word in re.findall(r"[^\W\d_]+\d?(?<=s2)|[^\W\d_]+|\d+", text.lower()):
        if not re.search(r"(ity|.acy|try)$", word) and (glued := _GLUED.fullmatch(word)):
            words += [glued[1], glued[2]]
        elif glued := re.fullmatch(
            r"([xyz])(acc\w*|axis|gyr\w*|mag\w*|g|raw)|(.*[^\x00-ɏ])([xyz])", word
        ):
            words += [part for part in glued.groups() if part]
        elif word not in ("in", "axis"):
            words.append(word)
    words = [word for word in words if word != "axis"]
    axes = [word for word in words if word in ("x", "y", "z")]
    axis = axes[-1] if axes else None
    if unit is None and words in (["t", "h"], ["time", "h"]):
        unit, words = "h", words[:1]
    if unit is None and words:
        ending = unit_in(words[-1])
        if axis and words[-1] == axis and len(words) > 2 and _is_unit_of(words[-2], words[:-2]):
            words[-2:] = axis, words[-2]  # "gyro_dps x" is "gyro x dps"
            ending = unit_in(words[-1])
        if axis and words[-1] != axis and ending in (*_VECTOR_UNITS, "counts", "other"):
            unit = ending if ending != "other" or len(words[-1]) > 1 else None
        elif axis and words[-1] == "ms2":
            unit = "m/s^2"
        elif not axis and ending in (*TIME_UNITS, *PRESSURE_UNITS) and words != ["min"]:
            unit = ending
        if unit:
            words.pop()
        elif not axis and (spelled := [word for word in words if len(word) > 3 and unit_in(word)]):
            unit = unit_in(spelled[0]) if unit_in(spelled[0]) in TIME_UNITS else None
    if axis:
        del words[len(words) - 1 - words[::-1].index(axis)]
    return Name(" ".join(words), axis, unit)


def _is_unit_of(word: str, before: list[str]) -> bool:
    sensor = Name(" ".join(before), None, None).sensor
    fitting = {"gyro": SPIN_UNITS, "mag": FIELD_UNITS, "accel": ACCELERATION_UNITS}.get(sensor, ())
    return unit_in(word) in fitting or (word, sensor) == ("ms2", "accel")


def parse_names(columns: Sequence[str]) -> list[Name]:
    """Parse a header. In "Accel X, Y, Z (g)", three columns share one sensor and one unit."""
    names = [parse_name(column) for column in columns]
    for start in range(len(names) - 2):
        x, y, z = three = names[start : start + 3]
        units = {name.unit for name in three} - {None}
        if (x.axis, y.axis, z.axis) == ("x", "y", "z") and y.words == z.words in ("", x.words):
            unit = units.pop() if len(units) == 1 else None
            names[start : start + 3] = [Name(x.words, n.axis, n.unit or unit) for n in three]
    return names


def sensor_of_title(title: str) -> str:
    """Return the sensor that the name of a file, a sheet or a kind of row stands for."""
    for part in reversed(re.split(r"[./]", title)):
        words = parse_name(re.sub(r"\d", " ", part)).words
        if re.search(r"(^|(wear|type) .*)gravity( hz)?( |$)(?!remov|free|incl)", words):
            return "" if "acc" in words else "gravity"
        if re.search(r"^((type|array|raw|meas) )*(gyr|magn?)$", words):
            return "gyro" if "gyr" in words else "mag"
        if re.search("acc|imu", words):
            return ""
        for sensor, pattern in (
            ("gyro", "gyro|rotation rate"),
            ("mag", "magnet"),
            ("other", "orientation|rotation|compass|euler|quat"),
        ):
            if re.search(pattern, words):
                return sensor
    return ""


def recognised(cells: list[str]) -> int:
    """Count the cells that look like the names of columns that we use."""
    names = map(parse_name, cells)
    return sum(
        bool(name.axis or (name.words and (name.is_time or name.is_pressure or name.sensor)))
        for name in names
    )
