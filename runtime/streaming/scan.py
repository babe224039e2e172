"""Scans rows for `health`: it spot-checks a row or two a second, and follows any that repeats.

Spot checks fall on fixed sample numbers, so that no finding depends on the chunks. This file is
compiled from its text, through the cache, so it imports nothing of fallgraph's but the intrinsics.
The exported C has the same rule for repeats, in `embedded/codegen/templates/health.c.j2`.
"""

import math
from typing import Any

from numba.extending import register_jitable

from fallgraph.runtime.backends import intrinsics
from fallgraph.runtime.backends.blocks import intrinsics as block_intrinsics

address: Any = intrinsics.address
floats: Any = intrinsics.floats
prefetch: Any = block_intrinsics.prefetch

# One input's record is a row of floats. First come its settings, in samples where they are times:
WIDTH, STRIDE, IS_BODY, COARSE_STEP, LEAST, MOST = 0, 1, 2, 3, 4, 5
FINE_LIMIT, UNKNOWN_LIMIT, COARSE_LIMIT, DEAD_LIMIT = 6, 7, 8, 9
# How many rows were seen, and what stopped the last scan:
SEEN, FINDING, FOUND_FROM, FOUND_VALUE = 10, 11, 12, 13
# The run of equal rows that began at the last spot check, and what earlier runs have shown:
RUN_FROM, RUN_LIMIT, IS_FROZEN, RUNS, REPEATS, FINEST_STEP, LONGEST_RUN = range(14, 21)
# The present window's spot checks; then three axes each of the run's row and the window's bounds:
CHECKS, SIZES, ROW, LOW, HIGH, SIZE = 21, 22, 23, 26, 29, 32

FROZEN, DEAD, UNFROZEN, OFF_AT_REST, NO_SIGN, DEAD_AXIS, OUT_OF_RANGE = 1, 2, 3, 4, 5, 6, 7
WRONG_SHAPE = -1
WINDOW_CHECKS, FETCH_AHEAD_CHECKS = 8, 16
RUN_MARGIN = 20  # a sensor whose rows have repeated before may do so for this many times as long
STILL_G, MOVING_G, CLIPPING_G, WRAPPED_G = 0.1, 0.3, 1.9, 1.6
REST_G, STUCK_G = (0.75, 1.25), (0.25, 1.5)


@register_jitable
def _is_coarse(record: Any) -> Any:
    return record[FINEST_STEP] >= record[COARSE_STEP] or 2 * record[REPEATS] > record[RUNS]


@register_jitable
def _judge_window(record: Any) -> int:
    size = record[FOUND_VALUE] = record[SIZES] / record[CHECKS]
    if not record[IS_BODY]:
        return 0 if record[LEAST] <= size <= record[MOST] else OUT_OF_RANGE
    widest, stuck, signed = 0.0, False, False
    for c in range(3):
        widest = max(widest, record[HIGH + c] - record[LOW + c])
        stuck |= record[HIGH + c] == record[LOW + c] and abs(record[LOW + c]) < CLIPPING_G
        signed |= record[LOW + c] < 0 < record[HIGH + c]
    if widest < STILL_G:
        return 0 if REST_G[0] <= size <= REST_G[1] else OFF_AT_REST
    if size > WRAPPED_G and not signed:
        return NO_SIGN
    return DEAD_AXIS if stuck and widest > MOVING_G and not _is_coarse(record) else 0


@register_jitable(forceinline=True)
def _spot_check(record: Any, row: Any, index: int) -> int:
    """Start a run at this row, add the row to the window, and judge the window when it is full."""
    square = 0.0
    for c in range(int(record[WIDTH])):
        record[ROW + c] = row[c]
        square += row[c] * row[c]
    if not square < 1e18:
        return 0
    size = math.sqrt(square)
    record[RUN_FROM] = index
    record[RUN_LIMIT] = min(
        max(record[FINE_LIMIT], RUN_MARGIN * record[LONGEST_RUN]), record[COARSE_LIMIT]
    )
    if not record[RUNS] or _is_coarse(record):
        record[RUN_LIMIT] = record[COARSE_LIMIT if record[RUNS] else UNKNOWN_LIMIT]
    if record[IS_BODY] and not STUCK_G[0] < size < STUCK_G[1]:
        record[RUN_LIMIT] = record[DEAD_LIMIT]
    elif size == 0:  # a gyroscope with a dead band
        record[RUN_LIMIT] = record[COARSE_LIMIT]
    for c in range(int(record[WIDTH])):
        record[LOW + c] = min(record[LOW + c], row[c]) if record[CHECKS] else row[c]
        record[HIGH + c] = max(record[HIGH + c], row[c]) if record[CHECKS] else row[c]
    record[SIZES] += size
    record[CHECKS] += 1
    if record[CHECKS] < WINDOW_CHECKS:
        return 0
    finding = _judge_window(record)
    record[FOUND_FROM] = max(index - (WINDOW_CHECKS - 1) * record[STRIDE], 0)
    record[CHECKS] = record[SIZES] = 0.0
    return finding


@register_jitable(forceinline=True)
def _follow_run(record: Any, row: Any, index: int) -> int:
    """Compare a row with that of the open run, and return a finding or 0."""
    same = True
    for c in range(int(record[WIDTH])):
        step = abs(row[c] - record[ROW + c])
        same &= step == 0
        if 0 < step < record[FINEST_STEP]:
            record[FINEST_STEP] = step
    if same:
        if record[IS_FROZEN] or index - record[RUN_FROM] < record[RUN_LIMIT]:
            return 0
        record[IS_FROZEN], record[FOUND_FROM] = 1.0, record[RUN_FROM]
        record[FOUND_VALUE] = record[RUNS] > 0 and not _is_coarse(
            record
        )  # whether it has shown its noise
        return DEAD if record[RUN_LIMIT] == record[DEAD_LIMIT] else FROZEN
    was_frozen = record[IS_FROZEN]
    if not was_frozen:
        record[LONGEST_RUN] = max(record[LONGEST_RUN], index - record[RUN_FROM] - 1)
    record[RUNS] += 1
    record[REPEATS] += index - record[RUN_FROM] > 1
    record[RUN_FROM], record[IS_FROZEN] = -1.0, 0.0
    return UNFROZEN if was_frozen else 0


@register_jitable
def _scan(record_address: int, rows: int, count: int) -> int:
    """Go through the rows up to the first finding, which is then about the last row seen."""
    record = floats(record_address)
    first, stride, row_bytes = int(record[SEEN]), int(record[STRIDE]), 8 * int(record[WIDTH])
    index, stop, finding = first, first + count, 0
    next_check = first + -first % stride
    while not finding:
        if record[RUN_FROM] < 0:
            index = next_check
        if index >= stop:
            break
        row = floats(rows + (index - first) * row_bytes)
        if record[RUN_FROM] >= 0:
            finding = _follow_run(record, row, index)
        if index == next_check:
            next_check += stride
            prefetch(row, FETCH_AHEAD_CHECKS * stride * row_bytes // 8)
            prefetch(row, (FETCH_AHEAD_CHECKS * stride + 2) * row_bytes // 8 - 1)
            if record[RUN_FROM] < 0 and not finding:
                finding = _spot_check(record, row, index)
        index += 1
    record[SEEN], record[FINDING] = min(index, stop), finding
    return finding


def scan_rows(record: int, rows: Any) -> int:
    if rows.size != len(rows) * floats(record)[WIDTH]:
        return WRONG_SHAPE
    return _scan(record, address(rows), len(rows))  # type: ignore[no-any-return]


def scan_wearers(records: Any, rows: Any, progress: Any) -> None:
    """Scan each wearer's rows. Take one with a finding out of `progress`, for their driver."""
    for w in range(len(progress)):
        record = address(records) + w * records.strides[0]
        if progress[w] and _scan(record, address(rows) + w * rows.strides[0], rows.shape[1]):
            progress[w] = 0
