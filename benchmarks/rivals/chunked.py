"""Runs the detectors on streams with numpy and scipy, in few calls and with carried state."""

from collections import deque

import numpy as np
from scipy import signal

from benchmarks.rivals.arrays import median_of_three
from benchmarks.rivals.settings import GRAVITY_FILTER, Bianchi, Bourke, Floats, Found

_ONES = np.ones(3)


class BourkeStream:
    def __init__(self, settings: Bourke) -> None:
        self.s, self.seen, self.last_true, self.quiet_until = settings, 0, -2, 0
        self.waiting: deque[int] = deque()  # impacts whose posture is not yet known
        self.flat = bytearray()  # up to now, and kept only while an impact waits

    def push(self, chunk: Floats) -> Found:
        s, waiting, start = self.s, self.waiting, self.seen
        self.seen = stop = start + len(chunk)
        impacts = ((chunk * chunk).dot(_ONES) > s.impact_squared).nonzero()[0]
        if len(impacts):
            waiting.extend((impacts + start).tolist())
        if not waiting:
            return []
        self.flat += (chunk[:, 2] < s.lying_cosine).tobytes()
        found, origin = [], stop - len(self.flat)
        while waiting and waiting[0] + s.last < stop:
            i = waiting.popleft()
            if self.flat.count(1, i + s.first - origin, i + s.last + 1 - origin) > s.most:
                if i != self.last_true + 1 and i >= self.quiet_until:
                    found.append(("fall", i))
                    self.quiet_until = i + s.quiet
                self.last_true = i
        del self.flat[: (waiting[0] if waiting else stop) - origin]
        return found


class BianchiStream:
    """Runs Bianchi's algorithm 2 chunk by chunk."""

    def __init__(self, settings: Bianchi) -> None:
        self.s, self.seen, self.last_peak, self.up_from = settings, 0, -2, 0
        self.tail: Floats | None = None
        self.onset: int | None = None
        self.waiting: deque[int] = deque()

    def push(self, chunk: Floats) -> Found:
        if self.tail is None:
            self.tail = chunk[:1]
            self.state = np.outer(signal.lfilter_zi(*GRAVITY_FILTER), chunk[0])
        x = np.concatenate((self.tail, chunk))
        self.tail = x[-2:]
        if len(x) < 3:
            return []
        smooth = median_of_three(x[:-2], x[1:-1], x[2:])
        gravity, self.state = signal.lfilter(*GRAVITY_FILTER, smooth, 0, self.state)
        body, start = smooth - gravity, self.seen
        self.seen += len(smooth)
        for peak in ((body * body).dot(_ONES) > self.s.impact_squared).nonzero()[0].tolist():
            if start + peak == self.last_peak + 1:
                self.waiting.append(start + peak)
            self.last_peak = start + peak
        if self.onset is None and not self.waiting:
            return []
        return self._decide((gravity[:, 2] < self.s.standing_cosine).tobytes(), start)

    def _decide(self, tilted: bytes, start: int) -> Found:
        s, waiting, stop = self.s, self.waiting, self.seen
        found: Found = []
        while True:
            if self.onset is not None:
                due = self.onset + s.confirmation
                stands = tilted.find(0, max(self.onset + s.settling - start, 0), due + 1 - start)
                if stands >= 0 or due < stop:
                    found.append(
                        ("recovery", start + stands) if stands >= 0 else ("fall", self.onset)
                    )
                    self.onset, self.up_from = None, (start + stands if stands >= 0 else due) + 1
            if not waiting or waiting[0] + s.posture_after >= stop:
                return found
            i = waiting.popleft()
            if self.onset is None and i >= self.up_from and tilted[i + s.posture_after - start]:
                found.append(("possible_fall", i))
                self.onset = i
