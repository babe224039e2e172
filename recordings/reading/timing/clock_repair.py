"""Repairing a clock: stray stamps, repeated and misplaced rows, wraps, resets and coarse ticks."""

from dataclasses import dataclass, field

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.table import Repairs
from fallgraph.recordings.signals import Samples

RESET_S = 2.0  # a clock that goes back further has been reset, and nothing is joined across that
RESET_GAP_S = 10.0  # longer than any gap that is interpolated
MAX_SPAN_S = 4e9  # over a century
RESETS = (
    f"clock resets, each taken as a gap of {RESET_GAP_S:g} s, so later times are not the file's"
)
REPEATED = "repeated rows, left out"
_MAX_OUTLIERS = 50  # more rows in a run with other timestamps are a clock that was set
_HELD_ROWS = 3  # that follow a jump, before it is believed
_MAX_STAMP_S = 1000 * MAX_SPAN_S  # a larger timestamp is garbled
_JUMP_S, _JUMP_STEPS = 0.5, 5  # a step over both is no jitter
_LATEST_JUMPS = 10  # that can hold rows back, so that a wild clock does not hold all
_ROWS_TO_JUDGE_ENDS = 10
_END_OUTLIER_S = 3600  # a first or last row further from the rest has a wrong timestamp
_COPY_SHARE = 0.6  # of the rows that share a timestamp, that are equal if rows were repeated
_SORTED_STEP = (0.3, 1.5)  # sorted rows leave no step this short, nor this much longer
_REVERSED_RATIO = 10  # backward steps to each forward one, in a file with its newest row first
_RESET_STEPS, _WRAP_STEPS = 100, 20  # a fast counter wraps in less than RESET_S
_MANY_RESETS, _RESET_SHARE = 20, 0.05  # more are unsorted rows, and no resets
_FULLEST_TICK = 1.5  # times the rows that a tick should hold
_SHARED_STEPS = 0.45  # with two rows to a tick, half of the steps are zero
_SHARED_CHANGES = 0.1  # of the steps, in which the values change and the timestamp does not


def carried_forward(values: Samples, keep: np.ndarray, before: float) -> Samples:
    """Fill each row with the latest value that `keep` marks, or `before` until there is one."""
    latest = np.maximum.accumulate(np.where(keep, np.arange(len(values)), -1))
    return np.append(values, before)[latest]


@dataclass
class ClockRepair:
    """Takes rows in pieces, and gives them back with timestamps that run forward.

    The fields are saved by name in a stream's state, so they cannot be renamed.
    """

    name: str
    step_s: float
    wraps_s: list[float]  # periods after which this kind of clock starts again
    tick_s: float = 0.0  # the stamps' resolution, if several rows share each
    packet_s: float = 0.0  # a shorter step is within one packet, which was stamped as it came
    packet_start_s: float = 0.0
    ends_at_stamp: bool = False  # exact for packets of any size, but needs each packet whole
    fills: bool = False  # only the first row of each packet has a stamp
    drops_copies: bool = True
    shift_s: float = 0.0
    last_s: float | None = None  # as the file gave it
    last_values: list[float] = field(default_factory=list)
    repeats: int = 0
    held: Samples = field(default_factory=lambda: np.empty((0, 0)))

    def push(
        self, times: Samples, values: Samples, repairs: Repairs, final: bool
    ) -> tuple[Samples, Samples]:
        """Return the rows that are ready. Unless `final`, those after a jump are held back."""
        if self.held.size:
            times = np.concatenate([self.held[:, 0], times])
            values = np.concatenate([self.held[:, 1:], values])
            self.held = np.empty((0, 0))
        known = np.abs(times) < _MAX_STAMP_S
        if not known.all():
            if self.fills:
                before = np.nan if self.last_s is None else self.last_s
                times = carried_forward(times, known, before)
                known = np.isfinite(times)
            repairs.add("rows with no time, left out", np.isfinite(values[~known]).all(1).sum())
            times, values = times[known], values[known]
        is_copy = times[:1].tolist() == [self.last_s] and values[0].tolist() == self.last_values
        if is_copy and repairs.counts[REPEATED]:
            repairs.add(REPEATED)
            times, values = times[1:], values[1:]
        if not len(times):
            return times, values
        jump_s = self._jump_s
        if not final:
            # Only the next rows can tell a jump from an outlier.
            cut = len(times)
            for jump in np.flatnonzero(np.abs(self._steps(times)) > jump_s)[::-1][:_LATEST_JUMPS]:
                cut = jump if jump >= cut - _HELD_ROWS else cut
            if cut < len(times):
                self.held = np.column_stack([times[cut:], values[cut:]])
                times, values = times[:cut], values[:cut]
                if not cut:
                    return times, values
        steps = self._steps(times)
        if steps[int(self.last_s is None) :].min(initial=1) <= 0 or self.last_s is None or final:
            times = self._without_outliers(times, jump_s, repairs, final)
            times, values = self._in_order(times, values, repairs, final)
            steps = self._steps(times)
        repaired = times + self._shifts(steps, times, repairs)
        if self.tick_s:
            is_new = np.abs(steps) > self.packet_s
            if self.packet_s:
                before_s = repaired[0] if self.last_s is None else self.packet_start_s
                repaired = carried_forward(repaired, is_new, before_s)
                self.packet_start_s = float(repaired[-1])
            places: np.ndarray
            if self.ends_at_stamp:
                packet = np.cumsum(is_new)
                places = np.arange(len(packet)) - np.searchsorted(packet, packet, "right")
            else:
                places = self._place_in_tick(is_new)
            repaired += places * self.step_s
        self.last_s, self.last_values = float(times[-1]), values[-1].tolist()
        return repaired, values

    @property
    def _jump_s(self) -> float:
        return max(_JUMP_S, _JUMP_STEPS * self.step_s, 2 * self.tick_s)

    def push_live(
        self, times: Samples, values: Samples, repairs: Repairs
    ) -> tuple[Samples, Samples]:
        """Do as `push` does, with a result that does not depend on how the rows are cut."""
        if self.last_s is None and not self.held.size or not len(times):
            return self.push(times, values, repairs, False)
        known = np.abs(times) < _MAX_STAMP_S
        last_s = float(self.held[-1, 0]) if self.held.size else self.last_s or 0.0
        steps = np.diff(carried_forward(times, known, last_s), prepend=last_s)
        is_odd = (np.abs(steps) > self._jump_s) | (steps < 0)
        odd = np.flatnonzero(is_odd if self.tick_s else is_odd | (steps == 0))
        parts, start = [], 0
        while start < len(times):
            following = odd[np.searchsorted(odd, start) :]
            stop = following[0] if len(following) else len(times)
            stop = start + 1 if self.held.size or stop == start else stop
            parts.append(self.push(times[start:stop], values[start:stop], repairs, False))
            start = stop
        return np.concatenate([t for t, _ in parts]), np.concatenate([v for _, v in parts])

    def _steps(self, times: Samples) -> Samples:
        return np.diff(times, prepend=times[0] if self.last_s is None else self.last_s)

    def _without_outliers(
        self, times: Samples, jump_s: float, repairs: Repairs, final: bool
    ) -> Samples:
        """Restamp the few rows between a jump and a jump back."""
        first = self.last_s is None
        line = np.append(times[0] if first else self.last_s, times)  # type: ignore[arg-type]
        jumps = np.flatnonzero(np.abs(np.diff(line)) > jump_s)
        outliers = 0
        for out, back in zip(jumps[:-1], jumps[1:], strict=True):
            rows, passed_s = back - out, line[back + 1] - line[out]
            returns = (line[out + 1] - line[out]) * (line[back + 1] - line[back]) < 0
            if (
                returns
                and rows <= _MAX_OUTLIERS
                and abs(passed_s - (rows + 1) * self.step_s) < jump_s
            ):
                line[out : back + 2] = np.linspace(line[out], line[back + 1], rows + 2)
                outliers += rows
        if len(line) > _ROWS_TO_JUDGE_ENDS:
            # At an end there is no jump back. A wrong first stamp would move the whole recording.
            for end, inner, sign, applies in ((1, 2, -1, first), (-1, -2, 1, final)):
                ahead_s = sign * (line[end] - line[inner])
                if applies and (ahead_s < -jump_s or ahead_s > max(_END_OUTLIER_S, jump_s)):
                    line[end] = line[inner] + sign * self.step_s
                    outliers += 1
        repairs.add("stray stamps, corrected from their neighbours", outliers)
        return line[1:]

    def _in_order(
        self, times: Samples, values: Samples, repairs: Repairs, final: bool
    ) -> tuple[Samples, Samples]:
        """Drop repeated rows, and sort those that are out of order."""
        steps = np.diff(times)
        if steps.min(initial=1) > 0:
            return times, values
        order = np.argsort(times, kind="stable")
        rows = np.nan_to_num(values[order])
        copies = np.append(False, (np.diff(times[order]) == 0) & (rows[1:] == rows[:-1]).all(1))
        # Where different samples share stamps, a still sensor's look like copies and are none.
        shared = np.sum(np.diff(times[order]) == 0)
        if self.drops_copies and not self.tick_s and copies.sum() > _COPY_SHARE * shared:
            repairs.add(REPEATED, (copies & np.isfinite(values[order]).all(1)).sum())
            order = order[~copies]
        kept = np.sort(order)
        steps, sorted_steps = np.diff(times[kept]), np.diff(times[order])
        backward = steps < 0
        if backward.any():
            # Misplaced rows leave gaps that they fit into. Wrong stamps collide with others.
            fits = (
                sorted_steps.min() > _SORTED_STEP[0] * self.step_s
                and sorted_steps.max() <= _SORTED_STEP[1] * steps.max()
            )
            if fits:
                repairs.add("rows out of order, sorted", backward.sum())
                kept = order
            elif backward.sum() > _REVERSED_RATIO * (steps > 0).sum() and self.last_s is None:
                if not final:
                    raise RecordingError(
                        f"{self.name} has its newest row first, and is too long to turn round. "
                        "Sort the rows by time."
                    )
                repairs.add("rows out of order, sorted", len(kept))
                kept = kept[::-1]
        return times[kept], values[kept]

    def _shifts(self, steps: Samples, times: Samples, repairs: Repairs) -> Samples | float:
        """Return what to add to each timestamp to undo the wraps and resets so far."""
        jumps = np.flatnonzero(steps < -min(RESET_S, _RESET_STEPS * self.step_s))
        if not len(jumps):
            return self.shift_s
        added = np.zeros(len(steps))
        for row in jumps:
            slack_s = max(_WRAP_STEPS * self.step_s, 2 * self.tick_s)
            wrap_s = next((wrap for wrap in self.wraps_s if abs(steps[row] + wrap) < slack_s), 0)
            if wrap_s:
                added[row] = wrap_s
                repairs.add("times the clock wrapped round or lost an hour, counted on")
            elif steps[row] < -RESET_S:
                added[row] = RESET_GAP_S - steps[row]
                repairs.add(
                    RESETS,
                    example=f"back by {-steps[row]:.6g} s",
                )
        if len(jumps) > _MANY_RESETS and len(jumps) > _RESET_SHARE * len(times):
            raise RecordingError(
                f"{self.name}: time goes back {len(jumps)} times in {len(times)} rows. Sort the "
                "rows by time, or ignore that column, as in --time-column none --rate 100. If the "
                "rows mix several sensors, pick one with 'where' in a description."
            )
        shifts = self.shift_s + np.cumsum(added)
        self.shift_s = float(shifts[-1])
        return shifts

    def _place_in_tick(self, is_new: np.ndarray) -> Samples:
        """Return each row's position among the rows that share its timestamp."""
        rows = np.arange(len(is_new), dtype=np.float64)
        starts = np.flatnonzero(is_new)
        if self.last_s is None:  # a recording starts anywhere in a tick, so count back from its end
            before = max(self.tick_s / self.step_s - starts[0], 0) if len(starts) else 0
        else:
            before = self.repeats
        place = rows - np.maximum.accumulate(np.where(is_new, rows, -round(before)))
        self.repeats = int(place[-1]) + 1
        # More rows than a tick holds have come late, and must not look as if they were on time.
        return np.minimum(place, np.ceil(_FULLEST_TICK * self.tick_s / self.step_s))


def coarse_tick_s(times: Samples, values: Samples) -> float:
    """Return the timestamps' resolution if it is longer than a sample's step, or else 0."""
    steps = np.diff(times)
    shared = (steps == 0) & (np.diff(np.nan_to_num(values), axis=0) != 0).any(1)
    if (
        np.mean(steps == 0) < _SHARED_STEPS
        or np.mean(shared) < _SHARED_CHANGES
        or not (steps > 0).any()
    ):
        return 0.0
    return float(np.median(steps[steps > 0]))
