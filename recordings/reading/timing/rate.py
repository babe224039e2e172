"""The sensor's own rate, behind stamps that are coarse, bunched in packets or on repeated rows."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fallgraph.recordings.reading.timing.clock_repair import carried_forward
from fallgraph.recordings.reading.timing.grid import gap_step, half_window, median_delay
from fallgraph.recordings.signals import Samples

TINY = 1e-9  # keeps a division finite
_COARSE_SHARE = 0.5  # a clock that changes in fewer of the rows is coarser than the samples
_ROWS_A_COARSE_TICK = 8  # with more rows to a tick, counting them beats a difference over a lag
_USUAL_TICK = 0.5  # ticks whose count of rows is further from the median are left out
_LAGS, _LONGEST_LAG = 8, 120  # in rows: longer than any packet, and short beside the recording
_LEAST_STEPS = 12  # fewer cannot show several packets
_STEPS_A_PAUSE = 500  # the longest step in these many is taken for a pause, and no packet
_EVEN_STEP, _MOST_STEPS = 0.02, 0.8  # a coarse clock's ticks agree this well, this often
_BUNCHED, _PLAINLY_BUNCHED = 0.7, 0.45  # the median step over the mean, when rows come in packets
_LOSS_STEPS, _LOSS_JUMP = 10, 1.7  # across lost samples, values change about twice as much
_AT_ONCE = 0.1  # of the mean step: rows that are closer came together, whatever the values do
_WHOLE_PACKET = (0.5, 1.7)  # of the usual interval; a lost packet doubles it
_MAJORITY = 0.7  # of the steps, that must be regular for their mean to be the period
_NEAR_USUAL, _MOSTLY_USUAL = 0.3, 0.55  # if this share of steps is this near, the median holds
_LONG_STEP, _ROUNDED_STEP = 1.6, 2.5  # in usual steps; rounding at most doubles a step
_ROUNDED_SHARE, _ROUNDED_COUNT = 0.05, 5  # fewer long steps are too few to show a rhythm
_MIDDLE_PERCENTILES = (5, 95)
_SHORT_STEP, _SHORT_SHARE = 0.5, 0.3  # short steps beside long ones are jitter, and no loss
_JITTER_PERCENTILE = 98  # leaves out the rows at the edges of gaps
_CONVERGED_SLOPE, _NO_JITTER = 1e-7, 0.1  # another round would change nothing
_CRYSTAL_ERROR, _JITTER_ERROR = 5e-4, 0.01  # the largest shares by which a rate is rounded
_MAX_DECIMALS = 6
_HALF_PERIOD = 0.5
_LEAST_CHANGES, _LEAST_MOVING = 20, 10  # fewer do not show that values are held
_NEVER_HELD = 0.85  # if more of the rows change, the repeats are chance
_MOVING_COUNTS = 6  # times the smallest change: more than noise
_HELD_SHARE, _HELD_IN_MOVEMENT = 0.2, 0.6  # of large changes, and relative to all changes
_SINGLE_PERIOD = (1.6, 2.2)  # in median steps; the second holds when a value lasts 1 or 2 rows


def rough_step(times: Samples) -> float:
    """Estimate the usual step, over spans long enough to even out bursts and coarse stamps."""
    times = times[np.isfinite(times)]
    changes = np.flatnonzero(np.diff(times))
    if len(changes) > 1 and len(changes) < _COARSE_SHARE * len(times):
        ticks, rows = np.abs(np.diff(times[changes + 1])), np.diff(changes)
        usual = np.abs(rows - np.median(rows)) <= _USUAL_TICK * np.median(rows)
        if np.median(rows) > _ROWS_A_COARSE_TICK and usual.any():
            return float(np.median(ticks) / rows[usual].mean())
    lag = max(1, min(len(times) // _LAGS, _LONGEST_LAG))
    return float(np.median(np.abs(times[lag:] - times[:-lag]))) / lag if len(times) > 1 else 0.0


class Packets(NamedTuple):
    """Describes rows that are stamped in packets, in the timestamps' own unit."""

    step: float  # between samples
    interval: float  # between packets
    inner_step: float  # the usual step between the stamps of one packet


def find_packets(times: Samples, values: Samples, share_stamps: bool) -> Packets | None:
    """Detect rows that bunch up in time, since a radio's packet is stamped as it arrives.

    Lost samples also leave long steps. But the values jump across those, and not between packets.
    """
    steps = np.diff(times)
    if len(steps) < _LEAST_STEPS or not (steps > 0).any():
        return None
    rank = max(3, len(steps) // _STEPS_A_PAUSE)
    is_kept = np.abs(steps) <= 3 * np.partition(steps, -rank)[-rank]
    usual, mean = np.median(steps), steps[is_kept].mean() if is_kept.any() else 0
    tick = np.median(steps[steps > 0])
    # Rows also share the stamps of a coarse clock. Those are evenly spaced, and arrivals are not.
    is_uneven = (
        share_stamps and np.mean(np.abs(steps[steps > 0] / tick - 1) < _EVEN_STEP) < _MOST_STEPS
    )
    if not 0 <= usual < _BUNCHED * mean or (tick > mean and not is_uneven):
        return None
    ends = np.flatnonzero(steps > mean)
    rows, intervals = np.diff(ends), np.diff(times[ends + 1])
    if len(rows) < 2 or (
        usual > _PLAINLY_BUNCHED * mean and np.mean(rows == np.median(rows)) < _MOST_STEPS
    ):
        return None
    changes = np.abs(np.diff(values, axis=0)).sum(1)
    between, within = (changes[(changes > 0) & each] for each in (steps > mean, steps <= mean))
    is_loss = (
        len(between) > _LOSS_STEPS and len(within) and between.mean() > _LOSS_JUMP * within.mean()
    )
    if is_loss and usual > _AT_ONCE * mean:
        return None
    each = intervals / rows
    least, most = np.multiply(_WHOLE_PACKET, np.median(each))
    whole = (each > least) & (each < most)
    step = intervals[whole].sum() / rows[whole].sum() if whole.mean() > _MAJORITY else mean
    return Packets(float(step), float(np.median(intervals)), float(usual))


def fit_rate(times: Samples, radio_rows: int = 0) -> tuple[float, float]:
    """Return the true rate in Hz, and the timestamps' jitter in samples."""
    steps, rows = np.diff(times), np.arange(len(times), dtype=np.float64)
    period, usual = rough_step(times), float(np.median(steps))
    if usual > 0 and np.mean(np.abs(steps - usual) < _NEAR_USUAL * usual) > _MOSTLY_USUAL:
        long = np.flatnonzero(steps > _LONG_STEP * usual)
        # Rounded stamps give a long step at even intervals. Lost samples come at random.
        rounded = (
            len(long) > max(_ROUNDED_SHARE * len(steps), _ROUNDED_COUNT)
            and np.ptp(np.percentile(np.diff(long), _MIDDLE_PERCENTILES)) <= 2
            and np.median(steps[long]) < _ROUNDED_STEP * usual
        )
        if not rounded and np.sum(steps < _SHORT_STEP * usual) <= _SHORT_SHARE * len(long):
            period = usual
    jitter = float(radio_rows)
    for _ in range(3):
        if not period > 0:
            return 0.0, 0.0
        delay = (times - times[0]) / period - rows
        level = median_delay(delay, half_window(1 / period), jitter)
        # A few large packets are their own median, so their jitter shows only between them.
        around = delay[radio_rows:] - delay[:-radio_rows] if radio_rows else [0]
        jitter = float(np.percentile(np.abs(delay - level), _JITTER_PERCENTILE))
        jitter = max(jitter, 2 * float(np.median(np.abs(around))) if len(around) else 0)
        jumps = np.abs(np.diff(level, prepend=level[0])) > gap_step(jitter, radio_rows)
        # Least squares, with an offset of its own for each segment between gaps.
        segment = np.cumsum(jumps)
        sizes = np.bincount(segment)
        across = rows - (np.bincount(segment, rows) / sizes)[segment]
        late = delay - delay[np.cumsum(sizes) - 1][segment]
        slope = float(across @ late / (across @ across)) if across.any() else 0.0
        period *= 1 + slope
        if abs(slope) < _CONVERGED_SLOPE and jitter < _NO_JITTER:
            break
    return (1 / period, jitter) if period > 0 else (0.0, 0.0)


def round_rate(rate_hz: float, samples: int, nominal_hz: float | None, jitter: float) -> float:
    """Return the roundest rate that the timestamps cannot tell from the measured one."""
    slack = rate_hz * max(min(1 / samples, _CRYSTAL_ERROR), min(jitter / samples, _JITTER_ERROR))
    plain = [nominal_hz or 0, *(round(rate_hz, digits) for digits in range(_MAX_DECIMALS + 1))]
    return next((rate for rate in plain if abs(rate - rate_hz) <= slack), rate_hz)


@dataclass
class RepeatFilter:
    """Drops the rows that only repeat a value until its sensor has a new one."""

    period_s: float
    last: list[float] = field(default_factory=list)
    changed_s: float = 0.0
    kept: float = 0.0  # repeats kept since then

    def push(self, times: Samples, values: Samples) -> tuple[Samples, Samples]:
        if not len(times):
            return times, values
        earlier = np.vstack([self.last or values[0] + 1, values[:-1]])
        changed = (values != earlier).any(1)
        since = carried_forward(times, changed, self.changed_s)
        # A still sensor may give the same value again, and that is a sample, not a gap.
        periods = np.maximum(np.floor((times - since) / self.period_s - _HALF_PERIOD), 0)
        keep = changed | (np.diff(periods, prepend=self.kept) > 0)
        self.last = values[-1].tolist()
        self.changed_s, self.kept = float(since[-1]), float(periods[-1])
        return (since + periods * self.period_s)[keep], values[keep]


def held_period_s(times: Samples, values: Samples) -> float | None:
    """Return the sensor's own period, if rows repeat its values even while it moves."""
    sizes = np.nan_to_num(np.abs(np.diff(values, axis=0)).sum(1))
    changes = np.flatnonzero(sizes)
    if len(changes) < _LEAST_CHANGES or len(changes) > _NEVER_HELD * len(sizes):
        return None
    lasted, steps = np.diff(changes), np.diff(times[changes + 1])
    # A still sensor repeats itself by chance, but not just after a change of many counts.
    moving = sizes[changes[:-1]] > _MOVING_COUNTS * sizes[changes].min()
    least_held = max(_HELD_SHARE, _HELD_IN_MOVEMENT * np.mean(lasted > 1))
    if moving.sum() < _LEAST_MOVING or np.mean(lasted[moving] > 1) < least_held:
        return None
    usual = np.median(steps[moving])
    single = steps[steps < _SINGLE_PERIOD[bool(np.median(lasted[moving]) < 2)] * usual]
    return float(single.mean()) if usual > 0 and len(single) > _MAJORITY * len(steps) else None
