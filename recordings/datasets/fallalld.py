"""FallAllD: Saleh, Abbas and Le Bouquin Jeannès, doi 10.1109/JSEN.2020.3018335."""

import os
import re
from functools import partial

from fallgraph.recordings.datasets.members import Member
from fallgraph.recordings.datasets.rows import RowFormat, read_rows
from fallgraph.recordings.datasets.trial import Dataset, Trial, choose_worn
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.signals import Block, Recording, Signal, to_frame

NAME = "FallAllD"
FILE_NAME = re.compile(r"S\d\d_D[123]_A\d{3}_T\d\d_[ABGM]\.dat", re.IGNORECASE)

_WORN = {"1": "neck", "2": "wrist", "3": "waist"}
_MOTION_ROWS = RowFormat(NAME, columns=3, used=3, lowest=-32768, highest=32768)
_PRESSURE_ROWS = RowFormat(NAME, columns=2, used=1, lowest=260, highest=1260, integers=False)
_G_PER_COUNT = 0.000244
# The sensor's axes are left-handed: only with this sign does gravity turn as the gyroscope says.
_DEG_S_PER_COUNT = -0.07
_OTHERS = (
    "begin clapping; clapping; end clapping; one clap; begin waving; waving; end waving; "
    "lift a hand; lower a hand; lift and lower a hand; handshake; hit a table; sit; "
    "rise from a seat; failed rise from a seat; lie down; roll over; get up from lying; "
    "begin a walk; slow walk; end a walk; fast walk; stumble; slow jog; fast jog; small jump; "
    "big jump; bend; begin stairs up; stairs up; end stairs up; begin stairs down; stairs down; "
    "end stairs down; stairs up, fast; stairs down, fast; lift starts upward; lift ends upward; "
    "lift starts downward; lift ends downward; stand on a bus; sit on a bus; begin a jog; end a jog"
)
_FALLS_WITH_RECOVERY = {  # the number after each is the same fall, and getting up
    101: "walk, trip, fall forward",
    103: "walk, slip, fall forward",
    105: "walk, slip, fall forward turning",
    107: "walk, slip, fall backward",
    109: "walk, slip, fall backward turning",
    115: "go to sit, fall forward",
    117: "go to sit, fall backward",
    119: "go to sit, fall sideways",
    121: "jog, trip, fall forward",
    123: "jog, slip, fall forward",
    125: "jog, slip, fall forward turning",
    127: "fall sideways out of bed",
}
_ACTIVITIES = {
    **dict(enumerate(_OTHERS.split("; "), 1)),
    **_FALLS_WITH_RECOVERY,
    **{number + 1: f"{words}, recover" for number, words in _FALLS_WITH_RECOVERY.items()},
    111: "walk, faint, fall forward",
    112: "walk, faint, fall backward",
    113: "walk, faint, fall sideways",
    114: "faint, fall broken by a table",
    129: "seated, faint, fall forward",
    130: "seated, faint, fall backward",
    131: "seated, faint, fall sideways",
    132: "faint, fall forward",
    133: "faint, fall backward",
    134: "faint, fall sideways",
    135: "faint, slide down a wall",
}


def _sensor(member: Member) -> str:
    return member.name[-5].upper()


def _worn(member: Member) -> str:
    return _WORN[member.name[5]]


def _gyro_blocks(member: Member, forward: str | None) -> list[Block]:
    deg_s = read_rows(member, _MOTION_ROWS, []) * _DEG_S_PER_COUNT
    return [(0, to_frame(deg_s, "angular_velocity", "deg/s", "x", forward))]


def _load(*members: Member) -> Recording:
    worn = _worn(members[0])
    recording = Recording({}, str(members[0]), worn=worn)
    # Forward falls end with z down at the neck. At the waist that varies with the person.
    forward = "z" if worn == "neck" else None
    for member in members:
        if _sensor(member) == "A":
            accel = read_rows(member, _MOTION_ROWS, recording.notices) * _G_PER_COUNT
            recording.signals["accel"] = Signal(accel, 238, up="x", forward=forward, range_g=8)
        elif _sensor(member) == "B":
            pressure = read_rows(member, _PRESSURE_ROWS, recording.notices)
            recording.signals["pressure"] = Signal(pressure, 10, "hPa")
        elif "accel" in recording.signals:
            blocks = partial(_gyro_blocks, member, forward)
            samples = recording.signals["accel"].samples
            recording.signals["gyro"] = Signal.from_blocks(
                blocks, "angular_velocity", 238, samples, up="x", forward=forward
            )
    return recording


def neighbours(member: Member) -> list[Member]:
    """Find the barometer's and the gyroscope's files beside an accelerometer's file on disk."""
    letters = {"a": "bg", "A": "BG"}.get(member.path[-5], "")
    others = (f"{member.path[:-5]}{letter}{member.path[-4:]}" for letter in letters)
    return [Member(other) for other in others if os.path.isfile(other)]


def read(member: Member) -> Recording:
    if _sensor(member) in "GM":
        raise RecordingError(
            f"{member} holds FallAllD's gyroscope or magnetometer. Give the trial's _A.dat file, "
            "which brings the gyroscope with it."
        )
    return _load(member, *neighbours(member))


def dataset(members: list[Member], path: str, worn: str | None) -> Dataset:
    worn = choose_worn(NAME, worn, map(_worn, members))
    files: dict[str, list[Member]] = {}
    for member in sorted(members, key=lambda member: member.name.upper()):
        if _worn(member) == worn and _sensor(member) in "ABG":
            files.setdefault(member.name[:-6].upper(), []).append(member)
    trials = []
    for name, parts in files.items():
        if _sensor(parts[0]) == "G":
            continue
        subject, _, activity, _ = name.split("_")
        number = int(activity[1:])
        words = _ACTIVITIES.get(number, activity)
        paths = tuple(dict.fromkeys(part.path for part in parts))
        load = partial(_load, *parts)
        trials.append(Trial(name, subject, activity, words, number > 100, load, paths))
    notice = f"FallAllD's {worn} sensor faced different ways, so its forward axis is unknown."
    return Dataset(NAME, path, tuple(trials), worn, notices=() if worn == "neck" else (notice,))
