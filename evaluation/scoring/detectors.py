"""This module describes what can be scored: a graph, or a plain function from a recording to its
alarms."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from fallgraph.evaluation.fingerprints import digest
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph, Parameter
from fallgraph.runtime.results import Event, Gaps, Result


@dataclass(frozen=True, eq=False)
class FunctionDetector:
    """A user's function as a detector.

    It returns Events, or times in seconds, which become events of the first kind.
    """

    name: str
    function: Callable[[Recording], Any]
    event_kinds: tuple[str, ...]
    params: Mapping[str, Parameter] = field(default_factory=dict)

    @property
    def about(self) -> str:
        return inspect.getdoc(self.function) or "" if inspect.isroutine(self.function) else ""

    @property
    def fingerprint(self) -> str:
        """Hash the function's own source, but not what it calls. No cache relies on this."""
        try:
            return digest(inspect.getsource(self.function))
        except (OSError, TypeError):
            return digest(self.name)

    def run(self, recording: Recording) -> Result:
        given = self.function(recording)
        if isinstance(given, Result):
            return given
        if not isinstance(given, Iterable) or isinstance(given, str | Mapping):
            raise self._refusal(f"{given!r:.60}")
        events = [self._event(each, recording) for each in given]
        events.sort(key=lambda event: event.decided_s)
        return Result(events, [], Gaps(), {}, {}, [], recording.duration_s)

    def _event(self, given: object, recording: Recording) -> Event:
        if isinstance(given, Event):
            return given
        if isinstance(given, bool) or not (isinstance(given, Real) and math.isfinite(given)):
            raise self._refusal(f"{given!r:.60} as a time")
        time_s = float(given)
        # Sample numbers in place of seconds would still pass for alarms in a trial.
        if not 0 <= time_s <= recording.duration_s and not 0 <= time_s <= 2 * end_of(recording):
            raise self._refusal(f"{time_s:g} s in a recording of {end_of(recording):g} s")
        return Event(self.event_kinds[0], time_s, time_s)

    def _refusal(self, what: str) -> FallgraphError:
        return FallgraphError(
            f"{self.name} returned {what}. Return a list of the alarms' times in seconds, which "
            "is empty if there are none. Divide sample numbers by the signal's rate_hz."
        )


def end_of(recording: Recording) -> float:
    """Return the time at which the last sample ends."""
    return max(
        (first + len(values)) / signal.rate_hz
        for signal in recording.signals.values()
        for first, values in signal.blocks()
    )


Detector = Graph | FunctionDetector
