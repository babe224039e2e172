"""Runs the detectors on whole recordings with numpy and scipy.

None takes a root or an angle. All but `bourke_whole` work in blocks that stay in the cache, look at
posture only where an impact makes it matter, and jump from event to event.
"""

from bisect import bisect_left

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from benchmarks.rivals import settings as fixed
from benchmarks.rivals.settings import BIANCHI_HZ, Bianchi, Bourke, Flags, Floats, Found

BLOCK = 8000  # whole seconds at 40 Hz


def _falls(both: NDArray[np.intp], quiet: int) -> Found:
    found, quiet_until = [], 0
    for i in both[np.diff(both, prepend=-2) > 1].tolist():
        if i >= quiet_until:
            found.append(("fall", i))
            quiet_until = i + quiet
    return found


def bourke_whole(s: Bourke, accel: Floats) -> Found:
    """Detect falls as a careful script does, with one pass over the array for each measure."""
    impacts = np.flatnonzero(np.einsum("ij,ij->i", accel, accel)[: -s.last] > s.impact_squared)
    flat = np.cumsum(accel[:, 2] < s.lying_cosine, dtype=np.int32)
    return _falls(impacts[flat[impacts + s.last] - flat[impacts + s.first - 1] > s.most], s.quiet)


def bourke(s: Bourke, accel: Floats) -> Found:
    impact, flat = np.empty((2, len(accel)), bool)
    for start in range(0, len(accel), BLOCK):
        rows = slice(start, start + BLOCK)
        squares = np.square(accel[rows])
        total = squares[:, 0] + squares[:, 1]
        total += squares[:, 2]
        np.greater(total, s.impact_squared, out=impact[rows])
        np.less(accel[rows, 2], s.lying_cosine, out=flat[rows])
    impacts = np.flatnonzero(impact[: -s.last])
    spans = sliding_window_view(flat, s.last - s.first + 1)[impacts + s.first]
    lying = np.bitwise_count(np.packbits(spans, axis=1)).sum(1) > s.most
    return _falls(impacts[lying], s.quiet)


def median_of_three(before: Floats, now: Floats, after: Floats) -> Floats:
    high = np.maximum(before, now)
    return np.maximum(np.minimum(before, now), np.minimum(high, after, out=high), out=high)


def _motion(s: Bianchi, accel: Floats, with_effort: bool) -> tuple[Flags, Flags, Floats]:
    """Return the impact and tilt at each sample, and the mean effort of each whole second."""
    count = len(accel) - 1
    peak, tilted = np.zeros((2, count), bool)
    seconds, state = [], None
    for start in range(1, count, BLOCK):
        # Axes as rows, so that every later pass is contiguous.
        x = np.ascontiguousarray(accel[start - 1 : start + BLOCK + 1].T)
        smooth = median_of_three(x[:, :-2], x[:, 1:-1], x[:, 2:])
        if state is None:  # settled on sample 0, which therefore has no body acceleration
            state = np.outer(accel[0], signal.lfilter_zi(*fixed.GRAVITY_FILTER))
        gravity, state = signal.lfilter(*fixed.GRAVITY_FILTER, smooth, zi=state)
        rows, body = slice(start, start + BLOCK), np.subtract(smooth, gravity, out=smooth)
        np.less(gravity[2], s.standing_cosine, out=tilted[rows])
        np.greater(np.einsum("ij,ij->j", body, body), s.impact_squared, out=peak[rows])
        if with_effort:
            effort = np.abs(body, out=body).sum(0)[: body.shape[1] // BIANCHI_HZ * BIANCHI_HZ]
            seconds.append(effort.reshape(-1, BIANCHI_HZ) @ np.full(BIANCHI_HZ, 1 / BIANCHI_HZ))
    return np.r_[False, peak[1:] & peak[:-1]], tilted, np.concatenate([[0.0], *seconds])


def _first(flags: Flags, start: int, stop: int, wanted: bool = True) -> int:
    """Return the first sample from `start` that has this value, or else `stop`."""
    span = flags[start:stop]
    if not len(span):
        return stop
    position = int(span.argmax() if wanted else span.argmin())
    return start + position if span[position] == wanted else stop


def _decide(
    s: Bianchi, hits: list[int], slumps: list[int], tilted: Flags, active: Flags | None
) -> Found:
    """Run Bianchi's state machine. `hits` and `slumps` end with the number of samples."""
    found: Found = []
    now, end = 0, len(tilted)
    while now < end:
        hit = hits[bisect_left(hits, now)]
        onset = min(hit, slumps[bisect_left(slumps, now)])
        if onset == end:
            break
        found.append(("possible_fall", onset))
        due = onset + s.confirmation
        if hit > onset and active is not None:
            now = _first(active, onset + s.settling, due + 1)
        if hit == onset or hit <= min(now, due):
            due = hit + s.confirmation
            now = _first(tilted, hit + s.settling, due + 1, False)
        if min(now, due) < end:
            found.append(("recovery", now) if now <= due else ("fall", onset))
        now = min(now, due) + 1
    return found


def bianchi_posture(s: Bianchi, accel: Floats) -> Found:
    impact, tilted, _ = _motion(s, accel, False)
    hits = np.flatnonzero(impact[: -s.posture_after] & tilted[s.posture_after :])
    return _decide(s, [*hits.tolist(), len(tilted)], [len(tilted)], tilted, None)


def _dropped(s: Bianchi, pressure: Floats) -> Flags:
    """Return, at 10 Hz, whether the pressure rises by enough within the next 3 s."""
    slow = signal.lfilter(*fixed.PRESSURE_FILTER, pressure - pressure[0])
    # The grids meet every 9 samples and 50 steps, so interpolation is one matrix product.
    weights = np.maximum(1 - np.abs(np.arange(50) * 0.18 - np.arange(10)[:, None]), 0)
    fine = (np.ascontiguousarray(sliding_window_view(slow, 10)[::9]) @ weights).ravel()
    half = fixed.HALF_CHANGE
    sums = np.cumsum(np.concatenate([np.zeros(half), fine]))
    halves = sums[half:] - sums[:-half]
    sinking = np.cumsum(halves[half:] - halves[:-half] > s.drop_pa * half, dtype=np.int32)
    return sinking[fixed.SINKS_WITHIN :] > sinking[: -fixed.SINKS_WITHIN]


def bianchi_pressure(s: Bianchi, accel: Floats, pressure: Floats) -> Found:
    impact, tilted, sma = _motion(s, accel, True)
    dropped, step = _dropped(s, pressure), BIANCHI_HZ // fixed.FINE_HZ
    end = min(len(tilted) - max(fixed.STAYS_TO, s.posture_after), len(dropped) * step)
    hits = np.flatnonzero(impact[:end])
    hits = hits[tilted[hits + s.posture_after] & dropped[hits // step]]
    slumps = (np.flatnonzero(sma > s.high_sma)[:, None] * BIANCHI_HZ + range(BIANCHI_HZ)).ravel()
    slumps = slumps[slumps < end]
    slumps = slumps[tilted[slumps + fixed.STAYS_TO] & dropped[slumps // step]]
    spans = sliding_window_view(tilted, fixed.STAYS_TO - fixed.STAYS_FROM)
    slumps = slumps[spans[slumps + fixed.STAYS_FROM + 1].all(1)]
    active = np.repeat(sma > s.low_sma, BIANCHI_HZ)
    return _decide(s, [*hits.tolist(), end], [*slumps.tolist(), end], tilted[:end], active)
