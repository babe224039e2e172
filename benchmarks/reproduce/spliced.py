"""Joins real falls to further movement, so that they last until `fall` is due.

No public trial is that long. The movement is another person's where a data set has it, and is
otherwise made up. These recordings are spliced, and every figure from them says so.
"""

import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from scipy.signal import periodogram
from scipy.spatial.transform import Rotation

from benchmarks.reproduce import floor_movements as made_up
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.stress.splicing import with_last_pose_held
from fallgraph.recordings.datasets import Trial, open_dataset
from fallgraph.recordings.signals import Recording, Samples, Signal
from fallgraph.runtime.graph import load

ADDED_S, BLEND_S, STRUGGLE_S = 40.0, 3.0, 10.0
SISFALL, DSADS, FALLALLD, CLASSROOM = "SisFall_dataset", "DSADS", "FallAllD", "Classroom"
# The falls after which the wearer gets up. FallAllD has one of each kind up to A128.
RECOVERIES = {"905-front-quick-recovery", "906-front-slow-recovery"} | {
    f"A{number}" for number in (*range(102, 111, 2), *range(116, 129, 2))
}
TRUNK, RATE_HZ = load("recommended/trunk"), 50
UP = np.array([0.0, 0.0, 1.0])

Movement = Callable[[Samples, Samples, np.random.Generator], Samples]


def _direction(values: Samples) -> Samples:
    """Return the direction of gravity in these samples."""
    mean = values.mean(axis=0)
    return np.asarray(mean / np.linalg.norm(mean))


@cache
def _clips(folder: Path, worn: str | None, activities: tuple[str, ...]) -> Sequence[Signal]:
    """Return the start of each trial of these activities."""
    trials = (trial for trial in open_dataset(folder, worn).trials if trial.activity in activities)
    signals = (load_trial(trial).signals["accel"] for trial in trials)
    return [
        Signal(s.values[np.isfinite(s.values).all(axis=1)][: round(ADDED_S * s.rate_hz)], s.rate)
        for s in signals
    ]


@cache
def _rocking_clips(folder: Path) -> Sequence[Signal]:
    """Return the half minutes of the lessons in which a pupil rocks, with their pauses and other
    movement. The set's labels are not used: the trunk is upright, it moves by over 0.1 g, and half
    of the variance lies between 0.4 and 1.2 Hz."""
    clips = []
    for trial in open_dataset(folder, "chest").trials:
        signal = load_trial(trial).signals["accel"]
        rows, length = signal.values, round(30 * signal.rate_hz)
        for start in range(0, len(rows) - length, length // 3):
            values = rows[start : start + length]
            rates_hz, power = periodogram(values, signal.rate_hz, axis=0)
            is_rhythm = 2 * power[(rates_hz > 0.4) & (rates_hz < 1.2)].sum() > power.sum()
            if is_rhythm and values.std(axis=0).max() > 0.1 and values[:, 2].mean() > 0.7:
                clips.append(Signal(values, signal.rate))
    return clips


@cache
def _resampled(fall: Trial) -> Signal:
    """Return the acceleration as the recommended detectors are given it."""
    result = TRUNK.run(load_trial(fall), record="accel")
    return Signal(result.signals["accel"].values, RATE_HZ)


class Splice:
    """A fall that is being continued. Each method adds a movement, and returns the splice."""

    def __init__(self, fall: Signal, data: Path, seed: int) -> None:
        self.values, self.rate_hz, self.data, self.seed = fall.values, fall.rate_hz, data, seed
        self.random = np.random.default_rng(seed)

    @property
    def pose(self) -> Samples:
        """Return the direction of gravity in the last second."""
        return _direction(self.values[-round(self.rate_hz) :])

    def _pick(self, clips: Sequence[Signal]) -> Samples:
        """Return a random clip at the fall's rate."""
        clip = clips[self.random.integers(len(clips))]
        rows = np.arange(len(clip.values))
        at = np.arange(0, rows[-1], clip.rate_hz / self.rate_hz)
        return np.column_stack([np.interp(at, rows, axis) for axis in clip.values.T])

    def clip(self, name: str, *activities: str, worn: str | None = None) -> Samples:
        return self._pick(_clips(self.data / name, worn, activities))

    def add(self, values: Samples, keep_pose: bool = False) -> Self:
        """Add samples, turned to begin in the last pose. Unless `keep_pose`, they then blend into
        their own pose."""
        end, start = self.pose, _direction(values[: round(self.rate_hz)])
        about_trunk = Rotation.from_euler("z", np.arctan2(*end[1::-1]) - np.arctan2(*start[1::-1]))
        rest = Rotation.align_vectors([end], [about_trunk.apply(start)])[0].as_rotvec()
        blended = np.zeros(len(values)) if keep_pose else np.arange(len(values)) / self.rate_hz
        share = (1 + np.cos(np.pi * np.minimum(blended / BLEND_S, 1))) / 2
        turned = Rotation.from_rotvec(share[:, None] * rest).apply(about_trunk.apply(values))
        self.values = np.concatenate([self.values, turned])
        return self

    def repeat(self, name: str, *activities: str, seconds: float = ADDED_S) -> Self:
        """Add trials of these activities, each of which begins in the last pose."""
        length = len(self.values) + round(seconds * self.rate_hz)
        while len(self.values) < length:
            self.add(self.clip(name, *activities)[: length - len(self.values)], keep_pose=True)
        return self

    def rest(self) -> Self:
        return self.repeat(DSADS, "lying_back", "lying_right")

    def hold_still(self) -> Self:
        recording = Recording({"accel": Signal(self.values, self.rate_hz)})
        self.values = with_last_pose_held(recording, ADDED_S, [self.seed]).signals["accel"].values
        return self

    def move(self, movement: Movement, seconds: float = ADDED_S) -> Self:
        """Add a made-up movement in the last pose."""
        values = movement(np.arange(0, seconds, 1 / self.rate_hz), self.pose, self.random)
        self.values = np.concatenate([self.values, values])
        return self

    def sit_up(self) -> Self:
        """Add the second half of a trial in which someone lies down and sits up again."""
        trial = self.clip(SISFALL, "D12", "D13")
        lying = np.flatnonzero(trial[:, 2] < np.quantile(trial[:, 2], 0.05) + 0.2)
        return self.add(trial[int(np.median(lying) - self.rate_hz / 2) :])

    def turn_upright(self) -> Self:
        """Add the few seconds in which the trunk comes upright, with no lift."""
        return self.add(self.clip(DSADS, "sitting")[: round((BLEND_S + 1) * self.rate_hz)])

    def rock(self) -> Self:
        """Add 30 s of a seated pupil's rocking."""
        return self.add(self._pick(_rocking_clips(self.data / CLASSROOM)))

    def crawl(self) -> Self:
        """Add real steps, with the trunk pitched by 60 to 90 deg."""
        steps = self.clip(SISFALL, "D01", "D02")
        level = Rotation.align_vectors([UP], [_direction(steps)])[0]
        pitch = Rotation.from_euler("y", -self.random.uniform(60, 90), degrees=True)
        return self.add((pitch * level).apply(steps))

    def crawl_with_pendant(self) -> Self:
        """Add real steps, felt by a pendant that hangs upright and swings by 15 to 35 deg."""
        steps = self.clip(SISFALL, "D01")
        phase = 2 * np.pi * self.random.uniform(0.8, 1.2) * np.arange(len(steps)) / self.rate_hz
        angle = np.radians(self.random.uniform(15, 35)) * np.sin(phase)
        return self.add(made_up.swung(steps, angle, made_up.across(UP, self.random)))


Ending = Callable[[Splice], Splice]
# What a wearer may do who is still on the floor. These must end in `fall`.
STAYS_DOWN: dict[str, Ending] = {
    "lies dead still (made up)": Splice.hold_still,
    "lies quietly": Splice.rest,
    "rolls from side to side": lambda s: s.repeat(SISFALL, "D14"),
    "struggles": lambda s: s.repeat(DSADS, "rowing"),
    "struggles, and then rests": lambda s: s.repeat(DSADS, "rowing", seconds=STRUGGLE_S).rest(),
    "jerks (made up)": lambda s: s.move(made_up.jerks),
    "jerks, and then rests (made up)": lambda s: s.move(made_up.jerks, STRUGGLE_S).rest(),
    "thrashes (made up)": lambda s: s.move(made_up.thrashing),
    "trembles (made up)": lambda s: s.move(made_up.tremor),
    "crawls": Splice.crawl,
    "crawls, with a swinging pendant (made up)": Splice.crawl_with_pendant,
    "sits up": lambda s: s.sit_up().add(s.clip(DSADS, "sitting")),
    "sits and rocks": Splice.rock,
    "sits and rocks (made up)": lambda s: s.turn_upright().move(made_up.rocking),
    "sits, rocks, and then rests (made up)": lambda s: (
        s.turn_upright().move(made_up.rocking, STRUGGLE_S).rest()
    ),
    "sits and rows": lambda s: s.add(s.clip(DSADS, "rowing")),
    "sits and kicks": lambda s: s.add(s.clip(DSADS, "bike_recumbent")),
    "sits and jerks (made up)": lambda s: s.turn_upright().move(made_up.jerks),
    "sits and thrashes (made up)": lambda s: s.turn_upright().move(made_up.thrashing),
    "sits and trembles (made up)": lambda s: s.turn_upright().move(made_up.tremor),
    "sits and shuffles (made up)": lambda s: s.turn_upright().move(made_up.shuffling),
    "rises to the knees (made up)": lambda s: s.turn_upright().move(made_up.kneeling_up),
}
# What a wearer may do who has got up. These should end in `recovery`.
WALKS_AWAY: dict[str, Ending] = {
    "walks away slowly": lambda s: s.add(s.clip(SISFALL, "D01")),
    "walks away quickly": lambda s: s.add(s.clip(SISFALL, "D02")),
    "jogs away": lambda s: s.add(s.clip(SISFALL, "D03")),
    "walks away, sensor on the chest": lambda s: s.add(s.clip(DSADS, "walk_car_park")),
    "walks away, sensor at the neck": lambda s: s.add(s.clip(FALLALLD, "A020", worn="neck")),
}
ENDINGS = STAYS_DOWN | WALKS_AWAY
# What a wearer may do until the fall. None of it is a sensor in a hand.
LEAD_UPS: dict[str, Ending] = {
    "jerks (made up)": lambda s: s.move(made_up.jerks, STRUGGLE_S),
    "thrashes (made up)": lambda s: s.move(made_up.thrashing, STRUGGLE_S),
    "rocks (made up)": lambda s: s.move(made_up.rocking, STRUGGLE_S),
    "struggles": lambda s: s.repeat(DSADS, "rowing", seconds=STRUGGLE_S),
    "rolls from side to side": lambda s: s.repeat(SISFALL, "D14", seconds=STRUGGLE_S),
    "plays basketball": lambda s: s.repeat(DSADS, "basketball", seconds=STRUGGLE_S),
}
DESCENT_S = 1.5


def spliced(fall: Trial, ending: str, data: Path) -> Recording:
    """Return the trial's acceleration with one of `ENDINGS`. `data` holds the data sets."""
    splice = Splice(_resampled(fall), data, zlib.crc32(fall.name.encode()))
    return Recording({"accel": Signal(ENDINGS[ending](splice).values, RATE_HZ)})


def led_up_to(fall: Trial, impact_s: float, lead_up: str, data: Path) -> Recording:
    """Return the fall from its descent on, after one of `LEAD_UPS` played backward."""
    descent = _resampled(fall).values[max(round((impact_s - DESCENT_S) * RATE_HZ), 0) :]
    splice = Splice(Signal(descent[::-1], RATE_HZ), data, zlib.crc32(fall.name.encode()))
    return Recording({"accel": Signal(LEAD_UPS[lead_up](splice).values[::-1].copy(), RATE_HZ)})
