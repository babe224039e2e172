"""Judges an input's health, in one place for files, pipes and arrays alike."""

import math
from collections import deque
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Samples
from fallgraph.runtime.backends.cache import compile_source, readable_array
from fallgraph.runtime.results import Fault
from fallgraph.runtime.streaming import scan

CHECK_EVERY_S = 0.618  # seldom enough to cost little, and in step with no round cadence
# How long a row may repeat: where the sensor has shown its noise, before it has shown anything,
# where it is too coarse to show any, and where no body at rest could give that row.
FINE_S, UNKNOWN_S, COARSE_S, DEAD_S = 2, 5, 120, 1
LEAST_REPEATS = 12
JOINED_WITHIN_S = 60  # a wrong gain shows only at rest, and is still one fault
# A sample's status. FROZEN rows reach the graph but count as missing, and a GAP has no rows. Where
# a sensor that has never shown noise repeats a row, the rows may be true, as in made-up data: those
# are SUSPECT, and can raise an alarm but not cancel one. Snapshots store these values.
VALID, SUSPECT, FROZEN, GAP = "real", "doubted", "frozen", "hole"
_FINDINGS = {
    scan.FROZEN: "it repeats one row, so it counts as missing",
    scan.DEAD: "it repeats a row that no body at rest gives, as a dead bus does, so it counts "
    "as missing",
    scan.OFF_AT_REST: "it reads {:.3g} g at rest, so check its unit and gain",
    scan.NO_SIGN: "it averages {:.3g} g and never changes sign, as if read as unsigned numbers",
    scan.DEAD_AXIS: "one axis stays the same while the others move",
    scan.OUT_OF_RANGE: "it reads {:.6g} Pa, which air does not, so check its unit",
}
_GAP_ABOUT = "its samples are missing"


class RepeatLimits(NamedTuple):
    """Holds the rule for a stuck sensor in samples. The exported C takes the same numbers."""

    stride: int  # from one spot check to the next
    fine: int
    unknown: int
    coarse: int
    dead: int


def repeat_limits(rate_hz: float) -> RepeatLimits:
    fine, unknown, coarse = (
        math.ceil(max(rate_hz * limit_s, LEAST_REPEATS) + 0.5)
        for limit_s in (FINE_S, UNKNOWN_S, COARSE_S)
    )
    dead = math.ceil(max(rate_hz * DEAD_S, LEAST_REPEATS))
    return RepeatLimits(max(round(rate_hz * CHECK_EVERY_S), 1), fine, unknown, coarse, dead)


@cache
def _compiled(name: str, *signature: Any) -> Any:
    source = Path(scan.__file__).read_text("utf-8")
    return compile_source(f"{source}\n\nrun = {name}  # {signature}\n", signature, lean=False)


def scan_wearers(records: Samples, rows: Samples, progress: Any) -> None:
    arrays = numba.float64[:, ::1], readable_array(rows.ndim), numba.uint8[::1]
    _compiled("scan_wearers", *arrays)(records, rows, progress)


@lru_cache(maxsize=64)
def _first_record(kind: str, rate_hz: float, sleeps: bool) -> tuple[Samples, Any]:
    """Return a new record for `scan`, and the compiled function that scans such rows."""
    record, width = np.zeros(scan.SIZE), KINDS[kind].width or 1
    record[[scan.WIDTH, scan.IS_BODY]] = width, kind == "acceleration"
    record[[scan.COARSE_STEP, scan.FINEST_STEP]] = min(KINDS[kind].coarse_step, 1e30), 1e29
    limits = repeat_limits(rate_hz)
    record[[scan.STRIDE, scan.RUN_FROM, scan.DEAD_LIMIT]] = limits.stride, -1, limits.dead
    record[[scan.LEAST, scan.MOST]] = (
        KINDS[kind].valid_range if KINDS[kind].is_primary else (0, 1e30)
    )
    # Half a repeat less changes no decision, and tells these limits from the dead one.
    frozen = [count - 0.5 for count in (limits.fine, limits.unknown, limits.coarse)]
    record[[scan.FINE_LIMIT, scan.UNKNOWN_LIMIT, scan.COARSE_LIMIT]] = 1e30 if sleeps else frozen
    return record, _compiled("scan_rows", numba.int64, readable_array(1 + (width > 1)))


class Health:
    """Finds one input's faults, at its source's rate. A general signal can only have gaps."""

    def __init__(
        self, name: str, kind: str, rate: Fraction, sleeps: bool, record: Samples | None = None
    ) -> None:
        self.name, self.rate_hz = name, float(rate)
        self.is_scanned = KINDS[kind].width is not None
        first, self.scan = _first_record(kind, self.rate_hz, sleeps)
        self.record = np.empty(scan.SIZE) if record is None else record
        self.record[:] = first
        self.address = self.record.ctypes.data
        self._faults: deque[Fault] = deque()
        self._latest: dict[int, Fault] = {}  # by finding; 0 for a gap
        self.status_changes: deque[tuple[int, str]] = deque()  # sample index and status

    def check(self, first: int, rows: Samples) -> None:
        """Scan rows that start at sample `first`, except those that the fast path has scanned."""
        while self.is_scanned:
            seen = int(self.record[scan.SEEN])
            if finding := int(self.record[scan.FINDING]):
                self.record[scan.FINDING] = 0
                self._note(finding, seen - 1)
            if seen >= first + len(rows) or not self.scan(self.address, rows[seen - first :]):
                return

    def skip(self, first: int, count: int) -> None:
        """Treat `count` rows as NaN. Only the first of them can change the record."""
        self.check(first, np.full((1, 3) if self.record[scan.WIDTH] > 1 else 1, np.nan))
        self.record[scan.SEEN] = max(self.record[scan.SEEN], first + count)

    def note_gap(self, first: int, stop: int) -> None:
        self._extend(0, "gap", _GAP_ABOUT, first, stop, 0.0)

    def _note(self, finding: int, index: int) -> None:
        first, value = int(self.record[scan.FOUND_FROM]), self.record[scan.FOUND_VALUE]
        if finding == scan.UNFROZEN:
            self.status_changes.append((index, VALID))
            self._faults.append(replace(self._latest.pop(scan.FROZEN), end_s=index / self.rate_hz))
            return
        kind = "frozen" if finding == scan.FROZEN else "implausible"
        about = _FINDINGS[finding].format(value)
        if finding in (scan.FROZEN, scan.DEAD):
            self.status_changes.append((index, FROZEN if value else SUSPECT))
            self._latest[scan.FROZEN] = Fault(self.name, kind, first / self.rate_hz, 0.0, about)
        elif scan.FROZEN not in self._latest:
            self._extend(finding, kind, about, first, index + 1, JOINED_WITHIN_S)

    def forget_all_but(self, count: int) -> None:
        while len(self._faults) > count:
            self._faults.popleft()

    def _extend(
        self, key: int, kind: str, about: str, first: int, stop: int, near_s: float
    ) -> None:
        fault = Fault(self.name, kind, first / self.rate_hz, stop / self.rate_hz, about)
        latest = self._latest.get(key)
        if latest and fault.start_s <= latest.end_s + near_s:
            fault = replace(latest, end_s=fault.end_s)
        elif latest:
            self._faults.append(latest)
        self._latest[key] = fault

    @property
    def faults(self) -> list[Fault]:
        """Return the faults so far. One that still lasts ends at the latest sample."""
        now_s = float(self.record[scan.SEEN]) / self.rate_hz
        latest = (replace(f, end_s=f.end_s or now_s) for f in self._latest.values())
        return [*self._faults, *latest]

    def save(self) -> dict[str, Any]:
        return {
            "record": self.record[scan.SEEN :].tolist(),
            "faults": [list(vars(fault).values()) for fault in self._faults],
            "latest": [[key, *vars(fault).values()] for key, fault in sorted(self._latest.items())],
            "edges": list(self.status_changes),
        }

    def restore(self, saved: dict[str, Any] | None, seen: int) -> None:
        self.record[scan.SEEN] = seen
        if saved:
            self.record[scan.SEEN :] = saved["record"]
            self._faults.extend(Fault(*fields) for fields in saved["faults"])
            self._latest = {key: Fault(*fields) for key, *fields in saved["latest"]}
            self.status_changes.extend((index, status) for index, status in saved["edges"])
