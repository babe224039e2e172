"""SisFall: Sucerquia, López and Vargas-Bonilla, Sensors 17(1):198, 2017."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from fallgraph.recordings.datasets.members import Member
from fallgraph.recordings.datasets.rows import RowFormat, read_rows
from fallgraph.recordings.datasets.trial import Dataset, Trial, choose_worn
from fallgraph.recordings.formats.sources import decode
from fallgraph.recordings.signals import Block, Recording, Samples, Signal

NAME = "SisFall"
FILE_NAME = re.compile(r"([DF]\d\d)_(S[AE]\d\d)_R\d\d\.txt", re.IGNORECASE)

# The first three columns are the ADXL345's 13 bits over 16 g each way.
_ROWS = RowFormat(NAME, columns=9, used=3, lowest=-4096, highest=4096, ending=";")
_G_PER_COUNT = 1 / 256
# The next three are the ITG3200's 16 bits over 2000 deg/s each way, on the same axes.
_ROWS_WITH_GYRO = replace(_ROWS, used=6, lowest=-32768, highest=32768)
_DEG_S_PER_COUNT = 4000 / 65536
_FORWARD_LEFT_UP = ((2, 1), (0, -1), (1, -1))  # z, -x and -y, as (column, sign)
_HEIGHTS_CM = {  # from the data set's Readme.txt, in order of subject number
    "SA": "165 176 156 170 172 169 156 149 165 177 170 153 "
    "157 160 160 169 182 181 170 150 183 158 156",
    "SE": "171 150 150 160 165 163 168 163 167 156 169 164 171 163 150",
}
_HEIGHTS_M = {
    f"{group}{number:02}": int(height) / 100
    for group, heights in _HEIGHTS_CM.items()
    for number, height in enumerate(heights.split(), 1)
}
_ACTIVITIES = {
    "D01": "slow walk",
    "D02": "fast walk",
    "D03": "slow jog",
    "D04": "fast jog",
    "D05": "stairs up and down, slow",
    "D06": "stairs up and down, fast",
    "D07": "into a mid-height chair and out, slow",
    "D08": "into a mid-height chair and out, fast",
    "D09": "into a low chair and out, slow",
    "D10": "into a low chair and out, fast",
    "D11": "failed rise, dropping back into the chair",
    "D12": "from sitting to lying and back, slow",
    "D13": "from sitting to lying and back, fast",
    "D14": "rolling onto one side and back",
    "D15": "squat and rise",
    "D16": "bow with straight legs and rise",
    "D17": "into a car and out",
    "D18": "stumble during a walk",
    "D19": "small jump to reach something",
    "F01": "walk, slip, fall forward",
    "F02": "walk, slip, fall backward",
    "F03": "walk, slip, fall sideways",
    "F04": "walk, trip, fall forward",
    "F05": "jog, trip, fall forward",
    "F06": "walk, faint, drop straight down",
    "F07": "walk, faint, fall broken by a table",
    "F08": "rise from a seat, fall forward",
    "F09": "rise from a seat, fall sideways",
    "F10": "go to sit, fall forward",
    "F11": "go to sit, fall backward",
    "F12": "go to sit, fall sideways",
    "F13": "seated, faint or doze, fall forward",
    "F14": "seated, faint or doze, fall backward",
    "F15": "seated, faint or doze, fall sideways",
}


def has_content(head: bytes) -> bool:
    """Return whether a file begins as SisFall's do, with nine integers and a semicolon a line."""
    lines = [line.strip() for line in decode(head).split("\n")[:-1] if line.strip()]
    return bool(lines) and all(line[-1] == ";" and _ROWS.pattern.fullmatch(line) for line in lines)


def subject_of(member: Member) -> str | None:
    """Return whose file it is, or None if its name and its folder do not settle that."""
    match = FILE_NAME.fullmatch(member.name.upper())
    if match is None:
        return None
    folder = member.folder.rpartition("/")[2].upper()
    # These five stand as SA15 does (y near -1 g) and not as SE15 does (tilted by 29 degrees).
    # SA15 has no other D17, and SE15 has five of her own.
    if (folder, match[1], match[2]) == ("SA15", "D17", "SE15"):
        return folder
    return None if folder in _HEIGHTS_M and folder != match[2] else match[2]


def _framed(counts: Samples, per_count: float) -> Samples:
    """Scale and rotate counts in one pass, which spares the copies that `to_frame` makes."""
    framed = np.empty(counts.shape)
    for axis, (column, sign) in enumerate(_FORWARD_LEFT_UP):
        np.multiply(counts[:, column], sign * per_count, out=framed[:, axis])
    return framed


def _gyro_blocks(member: Member) -> list[Block]:
    return [(0, _framed(read_rows(member, _ROWS_WITH_GYRO, [])[:, 3:], _DEG_S_PER_COUNT))]


def read(member: Member) -> Recording:
    notices: list[str] = []
    accel = _framed(read_rows(member, _ROWS, notices), _G_PER_COUNT)
    signal = partial(Signal.from_blocks, rate_hz=200, samples=len(accel), up="-y", forward="z")
    signals = {
        "accel": signal([(0, accel)], "acceleration", range_g=16),
        "gyro": signal(partial(_gyro_blocks, member), "angular_velocity"),
    }
    height_m = _HEIGHTS_M.get(subject_of(member) or "")
    return Recording(signals, str(member), None, notices, worn="waist", height_m=height_m)


def dataset(members: list[Member], path: str, worn: str | None) -> Dataset:
    worn = choose_worn(NAME, worn, ["waist"])
    trials, left_out, misnamed = [], [], 0
    for member in members:
        name, subject = member.name[:-4].upper(), subject_of(member)
        activity = name[:3]
        if subject is None:
            left_out.append((str(member), "its name and its folder give different people"))
            continue
        if subject not in name:
            name, misnamed = f"{subject}/{name}", misnamed + 1
        words = _ACTIVITIES.get(activity, activity)
        load = partial(read, member)
        trials.append(
            Trial(name, subject, activity, words, activity[0] == "F", load, (member.path,))
        )
    notice = f"{misnamed} files named SE15 in SA15's folder are SA15's, and count as hers."
    notices = (notice,) if misnamed else ()
    return Dataset(NAME, path, tuple(trials), worn, left_out=tuple(left_out), notices=notices)
