"""This module works out how a sensor was worn: which way is up, where it clips, its calibration,
and the wearer's frame.

A survey sees each block once and keeps a fixed amount, however long the signal is.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS, SECONDARY_VECTORS
from fallgraph.recordings.reading.options import Options
from fallgraph.recordings.signals import Block, Samples, Signal, to_frame

TINY = 1e-9  # keeps a division finite
_WINDOW_S = 1.0
_STILL_G = 0.013  # on every axis, as in van Hees et al., J Appl Physiol 117:738, 2014
_WALKING_G = (0.08, 1.2)  # the spread of vertical acceleration, from a stroll to a run
_WALK_WINDOWS = 4  # fewer seconds of bouncing may be any jolt
_IMPACT_G = 2.4  # turning over in bed seldom reaches this
_RANGES_G = np.array([2, 3, 4, 6, 8, 16, 24, 32, 100, 200])
_AT_AND_NEAR = ((0.96, 1.02), (0.9, 1.1))  # shares of a range; gain and offset move the limit
_PILED_SAMPLES = (2, 4, 6)  # that show clipping at a usual range, near one, and elsewhere
_LOWEST_CLIP_G = 1.5  # no sensor has a range under 2 g
_NEAR_LARGEST = 0.85  # a clipped axis reaches about as far as any other does
_SAME_EXTREME = 1e-4  # the share by which conversion may move two equal counts apart
_SIDES = 6  # both directions of three axes
_RECENT_WINDOWS = 6  # from three seconds before an impact to two after it
_FALL_WINDOWS = 4  # the fewest that hold a posture, an impact and the rest after it
_REST_OFF_G, _WALK_OFF_G = 0.3, 0.25  # how far an uncalibrated sensor's mean may be from 1 g
_POSTURE_CELLS_A_G = 4  # still postures are pooled in cells of 1/4 g, so a long one counts once
_VERTICAL_SHARE = 0.4  # of all movement in a walk, that is along gravity
_SAME_DIRECTION = 0.97  # the cosine of 14 degrees, which a walker's trunk stays within
_WALK_AXIS_DEG, _FALL_AXIS_DEG = 40, 35  # under 45, so that only one axis can be nearest
_RESTING_G = 0.15  # the spread of vertical acceleration of someone who has fallen
_FALL_TURN_DEG = 50  # bending and sitting down turn the trunk less
_MAJORITY = 0.7  # of the votes, that one axis must have
_SIDE_G = 0.3  # each axis must pass this both ways, as van Hees et al. ask
_WELL_CONDITIONED = 0.02  # the least ratio of singular values for which the fit is stable


def _axis_of(direction: Samples, within_deg: float) -> str | None:
    index = int(np.abs(direction).argmax())
    if abs(direction[index]) < np.cos(np.radians(within_deg)):
        return None
    return ("-" if direction[index] < 0 else "") + "xyz"[index]


class MountingSurvey:
    """Gathers evidence of a sensor's upright axis, range and calibration, block by block."""

    def __init__(self, rate_hz: float) -> None:
        self._window = max(round(_WINDOW_S * rate_hz), 2)
        self._rest: Samples = np.empty((0, 3))
        self._next = 0
        self._walked = 0
        self._recent: deque[tuple[Samples, float, float]] = deque(maxlen=_RECENT_WINDOWS)
        self._walking: Counter[str | None] = Counter()
        self._before_falls: Counter[str | None] = Counter()
        self._still: dict[tuple[float, ...], Samples] = {}  # sums and a count, by direction
        self._extremes = np.zeros(_SIDES)
        self._hits = np.zeros(_SIDES)

    def add(self, first: int, rows: Samples, only_range: bool = False) -> None:
        if only_range:
            self._add_extremes(rows)
            return
        if first - self._next > self._window:
            self._rest, self._walked = self._rest[:0], 0
            self._recent.clear()
        self._next = first + len(rows)
        rows = rows[np.isfinite(rows[:, 0])]
        if len(rows):
            self._add_extremes(rows)
        rows = np.concatenate([self._rest, rows])
        whole = len(rows) // self._window * self._window
        self._rest = rows[whole:].copy()
        if whole:
            self._add_windows(np.ascontiguousarray(rows[:whole].T).reshape(3, -1, self._window))

    def _add_extremes(self, rows: Samples) -> None:
        for index in range(_SIDES):
            sign, axis = 1 if index < 3 else -1, rows[:, index % 3]
            top = sign * (np.fmax if sign > 0 else np.fmin).reduce(axis)
            if top > self._extremes[index] * (1 + _SAME_EXTREME):
                self._extremes[index], self._hits[index] = top, 0
            if top >= (level := self._extremes[index] * (1 - _SAME_EXTREME)):
                self._hits[index] += np.count_nonzero(sign * axis >= level)

    def _add_windows(self, windows: Samples) -> None:
        means, spreads = windows.mean(2).T, windows.std(2).T
        sizes = np.linalg.norm(means, axis=1)
        directions = means / np.maximum(sizes, TINY)[:, None]
        vertical = np.einsum("awn,wa->wn", windows, directions).std(1)
        peaks = np.sqrt(np.square(windows).sum(0).max(1))
        for mean in means[(spreads < _STILL_G).all(1) & (np.abs(sizes - 1) < _REST_OFF_G)][::3]:
            key = tuple(np.round(mean * _POSTURE_CELLS_A_G).tolist())
            self._still[key] = self._still.get(key, 0) + np.append(mean, 1)
        # Steps bounce the trunk along gravity. Turning in bed and most else does not.
        bouncing = (
            (vertical > _WALKING_G[0])
            & (vertical < _WALKING_G[1])
            & (np.abs(sizes - 1) < _WALK_OFF_G)
        )
        bouncing &= vertical > _VERTICAL_SHARE * np.linalg.norm(spreads, axis=1)
        for direction, bounces, spread, peak in zip(
            directions, bouncing.tolist(), vertical.tolist(), peaks.tolist(), strict=True
        ):
            steady = (
                bounces and bool(self._recent) and direction @ self._recent[-1][0] > _SAME_DIRECTION
            )
            self._walked = self._walked + 1 if steady else int(bounces)
            if self._walked >= _WALK_WINDOWS:
                self._walking[_axis_of(direction, _WALK_AXIS_DEG)] += (
                    1 if self._walked > _WALK_WINDOWS else _WALK_WINDOWS
                )
            self._recent.append((direction, spread, peak))
            self._look_for_fall()

    def _look_for_fall(self) -> None:
        """Count a vote if an impact is followed, two seconds later, by rest in another posture."""
        if len(self._recent) < _FALL_WINDOWS or self._recent[-3][2] < _IMPACT_G:
            return
        *earlier, (_, _, peak), (_, _, next_peak), (after, spread, _) = self._recent
        before = earlier[0][0]
        if (
            peak >= next_peak
            and spread < _RESTING_G
            and before @ after < np.cos(np.radians(_FALL_TURN_DEG))
        ):
            self._before_falls[_axis_of(before, _FALL_AXIS_DEG)] += 1

    def upright(self) -> tuple[str, str] | None:
        """Return the axis that points up and the evidence for it, or None if it is unclear."""
        for votes, why in (
            (self._walking, "as it is while the wearer walks"),
            (self._before_falls, "as it is before an impact that ends in another posture"),
        ):
            if votes:
                axis, count = votes.most_common(1)[0]
                return (axis, why) if axis and count >= _MAJORITY * votes.total() else None
        return None

    def clipped_at_g(self) -> float | None:
        """Return the level at which samples pile up, if no axis goes much further."""
        extremes = self._extremes
        shares = extremes[:, None] / _RANGES_G
        at, near = (((low < shares) & (shares < high)).any(1) for low, high in _AT_AND_NEAR)
        # Two samples of one peak may tie by chance, so the less usual the level, the more it takes.
        needed = np.select([at, near], _PILED_SAMPLES[:2], _PILED_SAMPLES[2])
        piled = (
            (extremes > _LOWEST_CLIP_G)
            & (extremes > _NEAR_LARGEST * extremes.max())
            & (self._hits >= needed)
        )
        return round(float(extremes[piled].min()), 2) if piled.any() else None

    def calibration(self, name: str) -> tuple[Samples, Samples, str]:
        """Return the gain and offset that bring still periods to 1 g, and a notice of them."""
        points = np.array([sums[:3] / sums[3] for sums in self._still.values()])
        if not len(points):
            raise RecordingError(
                f"{name} has no still second to calibrate on. Leave out --calibrate, or record the "
                "sensor at rest on each of its six sides."
            )

        def error_mg(still: Samples) -> str:
            return f"{1000 * np.abs(np.linalg.norm(still, axis=1) - 1).mean():.1f} mg"

        gain, offset = np.full(3, 1 / np.linalg.norm(points, axis=1).mean()), np.zeros(3)
        how = f"one gain of {gain[0]:.4f} and no offset (those need rest on all six sides)"
        if (
            len(points) >= _SIDES
            and (points.max(0) > _SIDE_G).all()
            and (points.min(0) < -_SIDE_G).all()
        ):
            # Still points lie on an ellipsoid, whose equation is linear in these six terms.
            terms = np.hstack([points**2, points])
            fit, _, _, singular = np.linalg.lstsq(terms, np.ones(len(points)))
            if (fit[:3] > 0).all() and singular[-1] > _WELL_CONDITIONED * singular[0]:
                centre = -fit[3:] / (2 * fit[:3])
                gain = np.sqrt(fit[:3] / (1 + fit[:3] @ centre**2))
                offset = -centre * gain
                how = (
                    f"gains {', '.join(f'{each:.4f}' for each in gain)} and offsets "
                    f"{', '.join(f'{each:+.4f}' for each in offset)} g"
                )
        return (
            gain,
            offset,
            (
                f"calibrated on {len(points)} still postures with {how}; their error went from "
                f"{error_mg(points)} to {error_mg(points * gain + offset)}"
            ),
        )


@dataclass
class Mounting:
    """Says how a sensor sat on the wearer, and gives its range and calibration."""

    up: str | None = None
    forward: str | None = None
    range_g: float | None = None
    calibration: tuple[Samples, Samples] | None = None  # gain and offset


def mounting_of(name: str, survey: MountingSurvey, options: Options, notes: list[str]) -> Mounting:
    """Take the mounting from the options, and what they leave open from the survey."""
    found, shown = Mounting(options.up, options.forward, options.range_g), survey.upright()
    if found.up is None and shown:
        found.up = shown[0]
        notes.append(f"up is {found.up}, {shown[1]} (--up overrides this)")
    elif found.up is None:
        notes.append(UP_UNKNOWN)
        if found.forward:
            raise RecordingError(f"{name}: --forward needs --up, since the data do not show that.")
    elif shown and "walks" in shown[1] and shown[0] != found.up.strip().lower().lstrip("+"):
        notes.append(
            f"up is taken as {found.up}, but it is {shown[0]} while the wearer seems to walk"
        )
    to_frame(np.empty((0, 3)), "acceleration", "g", found.up, found.forward)
    if found.range_g is None and (clipped_g := survey.clipped_at_g()):
        found.range_g = clipped_g
        notes.append(f"it clips at {clipped_g:g} g")
    if options.calibrate:
        gain, offset, sentence = survey.calibration(name)
        found.calibration = gain, offset
        notes.append(sentence)
    return found


UP_UNKNOWN = "the data do not show which axis is up, so posture needs --up"


def framed_signal(
    blocks: list[Block] | Callable[[], Iterable[Block]],
    kind: str,
    rate_hz: float,
    samples: int,
    mounting: Mounting,
    **metadata: Any,
) -> Signal:
    """Turn blocks into a signal in the wearer's frame. A function's blocks are read lazily."""

    def framed() -> Iterator[Block]:
        for first, rows in blocks() if callable(blocks) else blocks:
            if mounting.calibration and kind == "acceleration":
                rows = rows * mounting.calibration[0] + mounting.calibration[1]
            rows = to_frame(rows, kind, KINDS[kind].unit or "", mounting.up, mounting.forward)
            yield first, np.ascontiguousarray(rows if rows.shape[1] > 1 else rows[:, 0])

    if KINDS[kind].is_vector:
        metadata |= {"up": mounting.up, "forward": mounting.forward}
    if kind == "acceleration":
        metadata["range_g"] = mounting.range_g
    return Signal.from_blocks(
        framed if callable(blocks) else list(framed()), kind, rate_hz, samples, **metadata
    )


def _on_own_axes(signal: Signal) -> Iterator[Block]:
    back = to_frame(np.eye(3), signal.kind, signal.unit, signal.up, signal.forward).T
    columns, signs = np.abs(back).argmax(0), back.sum(0)
    return ((first, rows[:, columns] * signs) for first, rows in signal.blocks())


def reframed(
    signals: Mapping[str, Signal], options: Options, notes: list[str]
) -> dict[str, Signal]:
    """Give signals that were read already another upright axis, rate, range or calibration."""
    result = dict(signals)
    for name, signal in signals.items():
        if signal.kind != "acceleration":
            continue
        same_up = (options.up or signal.up or "").lstrip("+") == signal.up
        known = Options(
            up=signal.up, forward=signal.forward if same_up else None, range_g=signal.range_g
        )
        speed = (options.rate_hz or signal.rate_hz) / signal.rate_hz
        survey, own = MountingSurvey(signal.rate_hz * speed), list[str]()
        for block in _on_own_axes(signal):
            survey.add(*block)
        mounting = mounting_of(name, survey, options.over(known), own)
        notes += [f"{name}: {each}." for each in own]
        for other in signals.keys() & ({name, *SECONDARY_VECTORS} if name == "accel" else {name}):
            each = signals[other]
            rate_hz = options.rate_hz if each.rate == signal.rate else None
            result[other] = framed_signal(
                partial(_on_own_axes, each),
                each.kind,
                rate_hz or each.rate_hz * speed,
                each.samples,
                mounting,
                sleeps=each.sleeps,
            )
    return result
