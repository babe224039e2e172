"""UMAFall: Casilari, Santoyo-Ramón and Cano-García, doi 10.1016/j.procs.2017.06.110."""

import re
from functools import partial

import numpy as np

from fallgraph.recordings.datasets.members import Member
from fallgraph.recordings.datasets.rows import DECIMAL
from fallgraph.recordings.datasets.trial import Dataset, Trial, choose_worn
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.sources import decode
from fallgraph.recordings.signals import Block, Recording, Samples, Signal, to_frame

NAME = "UMAFall"
FILE_NAME = re.compile(
    r"UMAFall_(Subject_\d\d)_(ADL|Fall)_(\w+?)_\d+_\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d\.csv",
    re.IGNORECASE,
)

_PLACES = ("waist", "chest", "wrist", "ankle")
_RATE_HZ = 20
_RANGE_G = 8  # the header's 16 G is the whole span: 16 bits of 1/4096 g
_COUNTS_PER_G = 4096
_RANGE_DEG_S = 257  # it clips at about 256
# Only with these signs does gravity turn as the gyroscope says.
_GYRO_SIGNS = (-1, 1, -1)
_LONGEST_HOLD_S = 0.5
_LONGEST_TRIAL_S = 3600
_SENSOR = re.compile(r"^%[0-9A-Fa-f:]{17} *; *(\d) *; *(\w+)", re.MULTILINE)
_HEIGHT = re.compile(r"^% *Height\(cm\): *([12]\d\d)\b", re.MULTILINE)
_ROW = re.compile(r"(\d{1,9});\d{1,9};([^;]{1,40});([^;]{1,40});([^;]{1,40});(\d);(\d);*", re.ASCII)
_NUMBER = re.compile(DECIMAL)
_REGROUPED = re.compile(r"(-?)([1-9][0-9]{0,2}(?:\.[0-9]{3})+)")
_ACTIVITIES = {
    "Aplausing": "clapping",
    "Bending": "bend",
    "GoDownstairs": "stairs down",
    "GoUpstairs": "stairs up",
    "HandsUp": "lift both hands",
    "Hopping": "hops",
    "Jogging": "jog",
    "LyingDown_OnABed": "lie down on a bed",
    "MakingACall": "phone call",
    "OpeningDoor": "open a door",
    "Sitting_GettingUpOnAChair": "into a chair and out",
    "Walking": "walk",
    "backwardFall": "fall backward",
    "forwardFall": "fall forward",
    "lateralFall": "fall sideways",
}


def has_content(head: bytes) -> bool:
    return decode(head).startswith("% Universidad de Malaga")


def _acceleration_g(cell: str) -> tuple[float, bool]:
    """Return a cell's value and whether it needed repair, or raise ValueError.

    A spreadsheet took the point of 1.03125 for a thousands mark and wrote 103.125. It left values
    under 1 alone, and the sensor ends at 8 g, so the point can only stand after the first digit.
    The repair is kept only if it gives a whole number of the sensor's steps.
    """
    if _NUMBER.fullmatch(cell) and abs(float(cell)) <= _RANGE_G:
        return float(cell), False
    if match := _REGROUPED.fullmatch(cell):
        digits = match[2].replace(".", "")
        value = float(f"{match[1]}{digits[0]}.{digits[1:]}")
        if abs(value) <= _RANGE_G and (value * _COUNTS_PER_G).is_integer():
            return value, True
    raise ValueError(cell)


def _stamped_rows(
    text: str, wanted: set[str], source: str, notices: list[str]
) -> dict[str, Samples]:
    """Return the rows of seconds, x, y and z for each wanted place that has any."""
    places = {number: place.lower() for number, place in _SENSOR.findall(text)}
    if not places:
        raise RecordingError(f"{source} lacks the header that names its sensors. Restore it.")
    rows: dict[str, list[tuple[float, ...]]] = {}
    repairs, lines = 0, text.split("\n")
    for number, line in enumerate(map(str.strip, lines), 1):
        if line.startswith("%") or not line.strip("; "):
            continue
        match = _ROW.fullmatch(line)
        try:
            if match is None:
                raise ValueError(line)
            if match[5] == "0" and (place := places.get(match[6], "")) in wanted:
                values, repaired = zip(*map(_acceleration_g, match.group(2, 3, 4)), strict=True)
                repairs += sum(repaired)
                if any(values):  # three zeros are a dropout
                    rows.setdefault(place, []).append((int(match[1]) / 1000, *values))
        except ValueError:
            if number < len(lines):
                raise RecordingError(
                    f"{source}, line {number}: {line[:80]!r} is not a row of UMAFall, and cannot "
                    "be repaired with certainty. Restore the file from the download."
                ) from None
            notices.append(f"The last line of {source} is cut off, and was left out.")
    if repairs:
        notices.append(f"Restored the decimal point of {repairs} numbers that a spreadsheet moved.")
    return {place: np.array(found) for place, found in rows.items() if len(found) > 1}


def _shared_grid_s(sensors: list[Samples]) -> Samples:
    """Return the times that all sensors cover. An absence of over a second stays, as a gap."""
    firsts, lasts = ([round(rows[end, 0] * _RATE_HZ) for rows in sensors] for end in (0, -1))
    first = min(max(firsts), min(firsts) + _RATE_HZ)
    last = max(min(lasts), max(lasts) - _RATE_HZ, first)
    return np.arange(first, last + 1) / _RATE_HZ


def _on_grid(rows: Samples, grid_s: Samples) -> Samples:
    """Take the nearest sample at each time. Interpolating would shave peaks of one sample."""
    times_s = rows[:, 0]
    nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, grid_s)
    spans_s = np.diff(times_s, prepend=-np.inf, append=np.inf)
    in_gap = spans_s[np.searchsorted(times_s, grid_s)] > _LONGEST_HOLD_S
    values = rows[nearest, 1:]
    values[in_gap & (np.abs(times_s[nearest] - grid_s) > 0.6 / _RATE_HZ)] = np.nan
    return values


def _gyro_lines(text: str, place: str) -> re.Pattern[str]:
    numbers = "".join(number for number, name in _SENSOR.findall(text) if name.lower() == place)
    return re.compile(rf";1;[{numbers}];*\s*$", re.MULTILINE)


def _gyro_blocks(member: Member, place: str, grid_s: Samples, forward: str | None) -> list[Block]:
    text = decode(member.read())
    wanted, rows = _gyro_lines(text, place), []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if wanted.search(line) and (match := _ROW.fullmatch(line)):
            cells = match.group(2, 3, 4)
            if not all(_NUMBER.fullmatch(c) and abs(float(c)) <= _RANGE_DEG_S for c in cells):
                raise RecordingError(
                    f"{member}, line {number}: {line[:80]!r} is no reading of UMAFall's gyroscope, "
                    "and cannot be repaired with certainty. Restore the file from the download."
                )
            rows.append((int(match[1]) / 1000, *map(float, cells)))
    if len(rows) < 2 or (np.diff(np.array(rows)[:, 0]) < 0).any():
        raise RecordingError(f"The {place} gyroscope's times in {member} are garbled. Restore it.")
    deg_s = _on_grid(np.array(rows), grid_s) * _GYRO_SIGNS
    return [(0, to_frame(deg_s, "angular_velocity", "deg/s", "x", forward))]


def _range_g(values: Samples, place: str) -> float:
    """Judge the range from the values, since the chest's sensor often ran at 2 g unstated."""
    return 2 if place == "chest" and 1.93 < np.abs(values).max() <= 2 else _RANGE_G


def _reads_a_quarter(values: Samples) -> bool:
    """Return whether the sensor holds 1/4 g for half a second, which no free fall does."""
    low = np.abs(np.linalg.norm(values, axis=1) - 0.25) < 0.05
    return bool(np.convolve(low, np.ones(_RATE_HZ // 2)).max() >= _RATE_HZ // 2)


def read(member: Member, worn: str = "waist") -> Recording:
    text = decode(member.read())
    height = _HEIGHT.search(text)
    recording = Recording({}, str(member), worn=worn, height_m=height and int(height[1]) / 100)
    names = {"accel": worn, "chest": "chest", "abdomen": "waist"}
    rows = _stamped_rows(text, set(names.values()), str(member), recording.notices)
    for place, found in rows.items():
        if (np.diff(found[:, 0]) < 0).any() or found[-1, 0] > _LONGEST_TRIAL_S:
            raise RecordingError(f"The {place} sensor's times in {member} are garbled. Restore it.")
    for name, place in names.items():
        if place in rows:
            grid_s = _shared_grid_s(list(rows.values()))
            values = _on_grid(rows[place], grid_s)
            forward = "z" if place in ("waist", "chest") else None
            range_g = _range_g(rows[place][:, 1:], place)
            signal = Signal(values, _RATE_HZ, up="x", forward=forward, range_g=range_g)
            recording.signals[name] = signal
            if name == "accel" and _gyro_lines(text, place).search(text):
                blocks = partial(_gyro_blocks, member, place, grid_s, forward)
                recording.signals["gyro"] = Signal.from_blocks(
                    blocks, "angular_velocity", _RATE_HZ, len(grid_s), up="x", forward=forward
                )
    for place, found in rows.items():
        if _reads_a_quarter(found[:, 1:]):
            recording.notices.append(
                f"The {place} sensor reads a quarter of gravity for part of this trial: its scale "
                "is wrong there. The values are kept."
            )
    if worn not in rows:
        recording.notices.append(f"This trial has no acceleration from the {worn}.")
    return recording


def dataset(members: list[Member], path: str, worn: str | None) -> Dataset:
    worn = choose_worn(NAME, worn, _PLACES)
    trials = []
    for member in members:
        if match := FILE_NAME.fullmatch(member.name):
            subject, kind, activity = match.groups()
            words, is_fall = _ACTIVITIES.get(activity, activity), kind.lower() == "fall"
            name, load = member.name[len("UMAFall_") : -4], partial(read, member, worn)
            trials.append(Trial(name, subject, activity, words, is_fall, load, (member.path,)))
    notice = "UMAFall's uneven samples are put on a 20 Hz grid, a rate that misses most peaks."
    return Dataset(NAME, path, tuple(trials), worn, notices=(notice,))
