"""Comparing the time that a stream's rows cover with the time that they take to come."""

from collections import deque

WINDOW_S = 5.0  # longer than the pause between a radio's packets, which must average out
LEAST_PACE = 0.75  # far below what a sensor's inexact clock or a few lost rows give
CONFIRM_S = 1.0  # after our own process has stalled, the waiting rows are read within this


class Pace:
    """Judges, each time that rows come, whether they keep up with the wall clock."""

    def __init__(self) -> None:
        self._arrivals: deque[tuple[float, float]] = deque()  # wall-clock and stream seconds
        self._behind_since_s: float | None = None
        self.ratio = 1.0  # of stream seconds to wall-clock seconds, over the window
        self.is_slow = False

    @property
    def is_behind(self) -> bool:
        return self._behind_since_s is not None

    @property
    def window_start(self) -> tuple[float, float]:
        """Return the wall-clock and stream seconds at which the window begins."""
        return self._arrivals[0]

    def add(self, now_s: float, stream_s: float) -> None:
        arrivals = self._arrivals
        if arrivals and arrivals[-1][0] == now_s:
            arrivals.pop()
        arrivals.append((now_s, stream_s))
        while len(arrivals) > 2 and now_s - arrivals[1][0] >= WINDOW_S:
            arrivals.popleft()
        waited_s, covered_s = now_s - arrivals[0][0], stream_s - arrivals[0][1]
        self.ratio = 1 - (waited_s - covered_s) / max(waited_s, WINDOW_S)
        if self.ratio >= LEAST_PACE:
            self._behind_since_s, self.is_slow = None, False
        elif self._behind_since_s is None:
            self._behind_since_s = now_s
        else:
            # A pause that is over still shows in the window, so the latest rows must be slow too.
            since = next(each for each in arrivals if each[0] >= self._behind_since_s)
            waited_s, covered_s = now_s - since[0], stream_s - since[1]
            self.is_slow |= waited_s >= CONFIRM_S and covered_s < LEAST_PACE * waited_s
