"""Putting stamped samples on an even grid without interpolating them.

A sensor samples evenly, and the jitter is in the stamps. So each sample takes the next slot, and
the stamps only say where samples are missing and when the grid has drifted from the clock. Jitter
comes and goes while a gap stays, which a running median of the stamps' delay tells apart.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fallgraph.recordings.formats.table import Repairs
from fallgraph.recordings.signals import Block, Samples

JITTER_S = 2.0  # stamps that are late for longer than this mark a gap
_SURE_STEP = 3.0  # in samples: no jitter moves the median by this much at once
_CATCH_UP = 0.02  # the share of samples given up to rejoin a clock that was set back
_FROZEN_ROWS = 50  # more rows in one slot mean that the clock stood still
FROZEN = "rows lost while its clock stood still (--time-column none with --rate keeps them)"
MERGED = "samples that came faster than the rate, merged keeping the larger"
_HALF_SAMPLE = 0.5
_LEAST_GAP = 0.6  # in samples: a smaller rise in delay is rounding, and no lost sample
_LONGEST_HALF_WINDOW = 5000  # in samples; bounds the cost of the median at high rates
_NO_JITTER = 0.1  # in samples: a delay that varies less is its own median
_EDGE_JITTERS = 1.5  # the first row is within this many jitters of the median, unless it is early
_LOST_PACKET = 0.7  # the share of a packet's rows by which the delay rises when one is lost
_LEAST_SLACK, _SLACK_S = 1.5, 0.02  # how far, in samples or seconds, the grid may leave the clock
_FILE_JITTER_SLACK = 0.25  # a centred median removes most of the jitter, so less slack is needed
_LIVE_WINDOWS = 8  # a live median is this many times shorter, so that it follows promptly
_LIVE_BATCH_ROWS = 2000  # bounds the work that is repeated after each jump
_STEADY_S, _STEADY_TOLERANCES = 0.1, 4  # how long a new delay must hold to show a gap
_DRIFT_DECIMALS = 9  # so that a sum does not depend on where the rows are cut
_NAN_ROWS = (5, 200)  # a gap of half a second, within these limits, stays inside its block


def half_window(rate_hz: float) -> int:
    return min(max(round(JITTER_S * rate_hz), 3), _LONGEST_HALF_WINDOW)


def _running_median(padded: Samples, half: int) -> Samples:
    if np.ptp(padded) < _NO_JITTER:
        return padded[half : len(padded) - half]
    return pl.Series(padded).rolling_median(2 * half + 1).to_numpy()[2 * half :]


def _edge(delay: Samples, jitter: float) -> float:
    """Return the delay at the start of these rows: their median, unless a gap comes first."""
    middle = float(np.median(delay))
    return middle if middle - delay[0] <= _EDGE_JITTERS * jitter + _HALF_SAMPLE else float(delay[0])


def median_delay(delay: Samples, half: int, jitter: float) -> Samples:
    """Return the running median of the delay, padded at both ends."""
    first, last = _edge(delay[:half], jitter), -_edge(-delay[::-1][:half], jitter)
    return _running_median(np.concatenate([[first] * half, delay, [last] * half]), half)


def gap_step(jitter: float, radio_rows: float) -> float:
    """Return the least rise in delay that is a gap. A radio loses `radio_rows` at a time."""
    return min(_LEAST_GAP + 2 * jitter, max(_SURE_STEP, _LOST_PACKET * radio_rows))


@dataclass
class Grid:
    """Takes stamped samples in pieces, and gives blocks. It holds back the newest few.

    A sample's delay is its timestamp less its number, in samples. A slip adds or removes one slot,
    to follow the clock. The fields are saved by name in a stream's state.
    """

    rate_hz: float
    jitter: float
    live: bool = False  # hold back nothing while the stamps are on time
    packet_rows: int = 0  # that share a stamp, and so look steady whenever they come
    radio_rows: int = 0  # likewise, if that stamp is the time of their arrival
    rows: int = 0  # placed so far
    past: Samples = field(default_factory=lambda: np.empty(0))  # their latest delays
    waiting: Samples = field(default_factory=lambda: np.empty((0, 0)))  # time, then values
    level: float = 0.0  # the median delay, in samples
    drift: float = 0.0  # how far the clock is ahead of the grid, in samples
    debt: float = 0.0  # the samples still to be merged, after the clock was set back
    slot: int = -1  # of the last sample placed
    last: list[float] = field(default_factory=list)  # its values
    surplus: list[float] = field(default_factory=list)  # a sample that must share the next slot

    def push(self, times: Samples, values: Samples, repairs: Repairs, final: bool) -> list[Block]:
        blocks = self._place(times, values, repairs, final)
        if final and self.surplus:
            self.slot += 1
            blocks.append((self.slot, np.array([self.surplus])))
            self.surplus = []
        return blocks

    def _place(self, times: Samples, values: Samples, repairs: Repairs, final: bool) -> list[Block]:
        if self.waiting.size:
            times = np.concatenate([self.waiting[:, 0], times])
            values = np.concatenate([self.waiting[:, 1:], values])
        if not len(times):
            return []
        half = half_window(self.rate_hz)
        delay = times * self.rate_hz - np.arange(self.rows, self.rows + len(times))
        if not self.rows:
            self.level = _edge(delay[:half], self.jitter)
            self.past = np.full(half, self.level)
            self.slot = max(round(float(delay[0])), 0) - 1
        level = (self._causal_median if self.live else self._centred_median)(delay, half, final)
        ready = len(level)
        self.waiting = np.column_stack([times[ready:], values[ready:]])
        if not ready:
            return []
        self.rows += ready
        if not (self.live or self.debt or self.surplus) and self._is_steady(level, values[:ready]):
            self.drift, self.level = self.drift + float(level[-1]) - self.level, float(level[-1])
            self.slot, self.last = self.slot + ready, values[ready - 1].tolist()
            return [(self.slot - ready + 1, values[:ready])]
        return self._blocks(values[:ready], *self._gaps_and_slips(level, repairs), repairs)

    def _is_steady(self, level: Samples, values: Samples) -> bool:
        """Return whether these rows have no gap and need no slip, as most of a long file does."""
        change = max(level.max(), self.level) - min(level.min(), self.level)
        return (
            change < _LEAST_GAP
            and abs(self.drift) + change < _LEAST_SLACK
            and not np.isnan(values[:, 0].sum())
        )

    def _centred_median(self, delay: Samples, half: int, final: bool) -> Samples:
        """Return the median delay around each row whose later neighbours have come."""
        ready = len(delay) if final else max(len(delay) - half, 0)
        last = -_edge(-delay[::-1][:half], self.jitter)
        padded = np.concatenate([self.past, delay, [last] * half])
        self.past = padded[ready : ready + half].copy()
        return _running_median(padded, half)[:ready]

    def _causal_median(self, delay: Samples, half: int, final: bool) -> Samples:
        """Return the median delay before each row, waiting only where the delay jumps.

        Each decision reads a fixed set of rows, so it does not depend on when they come.
        """
        levels, done, previous = [np.empty(0)], 0, self.level
        tolerance, recent = (
            _LEAST_GAP + 2 * self.jitter,
            max(half // _LIVE_WINDOWS, self.packet_rows, 1),
        )
        self.past = self.past[-2 * recent :]
        self.past = np.append(np.full(2 * recent - len(self.past), previous), self.past)
        while done < len(delay):
            ahead = delay[done : done + _LIVE_BATCH_ROWS]
            padded = np.concatenate([self.past, ahead])
            level = pl.Series(padded).rolling_median(2 * recent + 1).to_numpy()[2 * recent :]
            is_off = np.abs(ahead - np.append(previous, level[:-1])) > tolerance
            if count := int(is_off.argmax()) if is_off.any() else len(ahead):
                level, self.past = level[:count], padded[count : count + 2 * recent]
            else:
                level = self._after_jump(delay[done : done + half], previous, half, final)
                if not len(level):
                    break
                if level[0] != previous:
                    self.past = np.full(2 * recent, level[0])
            levels.append(level)
            done, previous = done + len(level), float(level[-1])
        return np.concatenate(levels)

    def _after_jump(self, ahead: Samples, level: float, half: int, final: bool) -> Samples:
        """Return the delay after a jump. Rows that stay late come after a gap."""
        tolerance = _LEAST_GAP + 2 * self.jitter
        steady = max(
            round(_STEADY_S * self.rate_hz),
            round(_STEADY_TOLERANCES * tolerance),
            2 * self.packet_rows + 2,
            3,
        )
        is_back = (ahead - level) * np.sign(ahead[0] - level) <= tolerance
        if (
            len(ahead) >= steady
            and np.ptp(ahead[:steady]) < tolerance
            and not is_back[:steady].any()
        ):
            return np.median(ahead[:steady], keepdims=True)
        if is_back.any():
            return np.full(int(is_back.argmax()), level)
        if len(ahead) < half and not final:
            return np.empty(0)
        return np.median(ahead[ahead <= ahead.min() + tolerance], keepdims=True)

    def _gaps_and_slips(self, level: Samples, repairs: Repairs) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples lost before each sample, and the slots added to follow the clock."""
        steps = np.diff(level, prepend=self.level)
        self.level = float(level[-1])
        least_gap = gap_step(self.jitter, self.radio_rows)
        gaps = np.where(steps > least_gap, np.rint(steps), 0)
        change = steps - gaps
        set_back = np.where(steps < -max(least_gap, _SURE_STEP), -steps, 0)
        if self.debt or set_back.any():
            # Dropping a run of samples could drop the impact, so catch up one sample at a time.
            repairs.add(
                "times the clock was set back a little, caught up with", np.count_nonzero(set_back)
            )
            owed = self.debt + np.cumsum(set_back - _CATCH_UP)
            debt = owed - np.minimum(np.minimum.accumulate(owed), 0)
            change += np.diff(debt, prepend=self.debt)
            self.debt = float(debt[-1])
        change[0] += self.drift
        drift = np.cumsum(change).round(_DRIFT_DECIMALS) if self.live else np.cumsum(change)
        slack = max(_LEAST_SLACK, _SLACK_S * self.rate_hz)
        slack += self.jitter * (2 if self.radio_rows else 1 if self.live else _FILE_JITTER_SLACK)
        slips, added = np.zeros(len(level), np.int64), 0
        if np.abs(drift).max() > slack:
            low, high = np.ceil(drift - slack), np.floor(drift + slack)
            moves = np.flatnonzero(
                np.diff(low, prepend=math.inf).astype(bool) | np.diff(high, prepend=0).astype(bool)
            )
            for row, least, most in zip(
                moves.tolist(), low[moves].tolist(), high[moves].tolist(), strict=True
            ):
                if not least <= added <= most:
                    slips[row] = slip = max(int(min(max(added, least), most)) - added, -1)
                    added += slip
        self.drift = float(drift[-1]) - added
        return gaps.astype(np.int64), slips

    def _blocks(
        self, values: Samples, gaps: np.ndarray, slips: np.ndarray, repairs: Repairs
    ) -> list[Block]:
        before, earlier = self.slot, self.last or values[0].tolist()
        self.last = values[-1].tolist()
        if not (self.surplus or gaps.any() or slips.any() or np.isnan(values[:, 0]).any()):
            self.slot += len(values)
            return [(before + 1, values)]
        slots = before + np.cumsum(1 + gaps + slips)
        self.slot = int(slots[-1])
        slots += slips < 0  # a sample that comes early shares the slot of the next
        # A slip forward is no gap. Its slots are filled on the line between their neighbours.
        if len(late := np.flatnonzero((slips > 0) & (gaps == 0))):
            counts = slips[late]
            rows = np.repeat(late, counts)
            back = np.repeat(np.cumsum(counts), counts) - np.arange(len(rows))
            neighbours = np.where(rows[:, None] > 0, values[rows - 1], earlier)
            filled = (
                values[rows] + (neighbours - values[rows]) * (back / (slips[rows] + 1))[:, None]
            )
            slots = np.insert(slots, rows, slots[rows] - back)
            values = np.insert(values, rows, filled, axis=0)
            repairs.add("slots filled to follow the clock", len(rows))
        if self.surplus:
            slots, values = np.append(before + 1, slots), np.vstack([self.surplus, values])
        valid = np.isfinite(values[:, 0])  # a row is NaN whole, or not at all
        if len(early := np.flatnonzero(np.diff(slots) == 0)):
            tied = np.union1d(early, early + 1)
            sizes = np.where(valid[tied], np.square(values[tied]).sum(1), -1)
            order = tied[np.lexsort((-sizes, slots[tied]))]
            valid[order[1:][np.diff(slots[order]) == 0]] = False
            sharing = np.unique(slots[tied], return_counts=True)[1]
            frozen = sharing[sharing > _FROZEN_ROWS].sum()
            repairs.add(FROZEN, frozen)
            repairs.add(MERGED, max(len(early) - frozen, 0))
        is_held = valid & (slots > self.slot)
        self.surplus = values[is_held].ravel().tolist()
        valid &= ~is_held
        return as_blocks(slots[valid], values[valid], self.rate_hz)


def as_blocks(slots: np.ndarray, values: Samples, rate_hz: float) -> list[Block]:
    """Split samples into blocks at long gaps, and fill short gaps with NaN rows."""
    blocks = []
    ends = np.flatnonzero(np.diff(slots) > np.clip(rate_hz / 2, *_NAN_ROWS) + 1) + 1
    for part, rows in zip(np.split(slots, ends), np.split(values, ends), strict=True):
        if len(part):
            if part[-1] - part[0] >= len(part):
                whole = np.full((part[-1] - part[0] + 1, values.shape[1]), np.nan)
                whole[part - part[0]] = rows
                rows = whole
            blocks.append((int(part[0]), rows))
    return blocks
