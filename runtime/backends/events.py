"""Turns the rows that a loop writes for its events into Event objects."""

from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np

from fallgraph.recordings.signals import Samples
from fallgraph.runtime.backends.layout import EVENT_COLUMNS
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.results import Event

VALUE_TYPES: dict[str, Any] = {"number": float, "flag": bool, "label": int}
FEW_ROWS = 16
_TICK_THEN_KIND = itemgetter(1, 0)


class EventReader:
    """Reads all event rows at once, as a day's events would otherwise cost more than its
    samples."""

    def __init__(self, program: Program) -> None:
        self.events = program.events
        self.ticks, self.per_s = map(float, program.rate.as_integer_ratio())
        self.names = np.array([event.name for event in program.events], object)
        self.rates = np.array([float(event.rate) for event in program.events])
        self.ticks_a_sample = np.array([float(program.rate / e.rate) for e in program.events])
        columns = (self.names, self.rates, self.ticks_a_sample)
        self.by_kind = list(zip(*(column.tolist() for column in columns), strict=True))
        self.has_details = any(event.details for event in program.events)

    @staticmethod
    def order(rows: Samples) -> Any:
        """Return the rows' order: by the tick that decided them, and then as the graph lists
        them."""
        return np.lexsort((rows[:, 0], rows[:, 1]))

    def read_few(self, rows: list[list[float]], first_tick: int, delay_s: float) -> list[Event]:
        """Do the work of `order` and `read` without numpy, whose calls would dominate a live
        push."""
        events = []
        for row in sorted(rows, key=_TICK_THEN_KIND):
            name, rate, ticks_a_sample = self.by_kind[int(row[0])]
            tick = (row[2] - round(row[3] * rate, 0)) * ticks_a_sample + first_tick
            decided_s = (row[1] + first_tick) * self.per_s / self.ticks + delay_s
            details = self._details(row) if self.has_details else {}
            events.append(Event(name, tick * self.per_s / self.ticks, decided_s, details))
        return events

    def read(self, rows: Samples, first_tick: Samples | int, delay_s: float = 0.0) -> list[Event]:
        """Return the rows' events. `first_tick` is where the segment began, for all rows or
        each."""
        kinds = rows[:, 0].astype(np.intp)
        samples = rows[:, 2] - np.rint(rows[:, 3] * self.rates[kinds])
        # Whole numbers of ticks are exact in a float, so each time is rounded only once.
        times_s = (samples * self.ticks_a_sample[kinds] + first_tick) * self.per_s / self.ticks
        decided_s = (rows[:, 1] + first_tick) * self.per_s / self.ticks + delay_s
        details: Any = map(dict, repeat(()))
        if self.has_details:
            details = map(self._details, rows.tolist())
        names = self.names[kinds].tolist()
        return list(map(Event, names, times_s.tolist(), decided_s.tolist(), details))

    def _details(self, row: list[float]) -> dict[str, Any]:
        details = {}
        reads = self.events[int(row[0])].details.items()
        for (key, read), number in zip(reads, row[EVENT_COLUMNS:], strict=False):
            signal_type = read.signal.type
            value = VALUE_TYPES[signal_type.kind](number)
            details[key] = dict(enumerate(signal_type.labels)).get(value, value)
        return details
