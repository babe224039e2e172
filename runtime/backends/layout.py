"""Lays a program's state and constants out in memory, as one aligned numpy record each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.recordings.kinds import KINDS
from fallgraph.runtime.compiler.gaps import pose_sampling
from fallgraph.runtime.compiler.program import NUMPY_TYPES, Program, Setups, Slot

EVENT_COLUMNS = 4  # event, tick, sample, seconds ago; then the details
CACHE_LINE_BYTES = 64


def _offset(record: Any, name: str) -> int:
    return int(record.fields[name][1])


def _record(fields: list[tuple[str, Any, tuple[int, ...]]]) -> np.dtype[Any]:
    """Return a record with the small fields first, so that a short call touches few cache lines."""
    fields = sorted(fields, key=lambda field: np.dtype(field[1:]).itemsize > CACHE_LINE_BYTES)
    packed = np.dtype([*fields, ("_end", np.int64, ())], align=True)
    names = packed.names or ()
    described: Any = {
        "names": names,
        "formats": [packed[name] for name in names],
        "offsets": [_offset(packed, name) for name in names],
        "itemsize": -(-packed.itemsize // CACHE_LINE_BYTES) * CACHE_LINE_BYTES,
    }
    return np.dtype(described, align=True)


def _fields(slots: list[Slot]) -> list[tuple[str, Any, tuple[int, ...]]]:
    return [(slot.variable.name, NUMPY_TYPES[slot.variable.type], slot.shape) for slot in slots]


class MemoryLayout:
    """Describes both records. Fields that start with an underscore are shared with the caller."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.event_rows = 2 * len(program.events) + 14
        self.event_columns = EVENT_COLUMNS + max(
            (len(e.details) for e in program.events), default=0
        )
        exchange: list[tuple[str, Any, tuple[int, ...]]] = [
            ("_constants", np.int64, ()),  # the address of the constants' record
            ("_parts", np.int64, ()),  # and that of the addresses of the tick's parts
            ("_count", np.int64, ()),  # of events
        ]
        for i, input_port in enumerate(program.input_ports):
            exchange += [
                (f"_used{i}", np.int64, ()),  # rows of this call's array
                (f"_last{i}", np.float64, (len(input_port.sample),)),  # the last of those rows
            ]
            if KINDS[input_port.input.kind].fill == "recent_mean":
                exchange += [(f"_recent{i}", np.float64, (pose_sampling(input_port.input)[1], 3))]
            if input_port.input.sleep_rate or input_port.input.buffer_samples is not None:
                exchange += [(f"_read{i}", np.int64, ()), (f"_awake{i}", np.int64, ())]
        exchange += [(f"_tap{i}", np.int64, ()) for i in range(len(program.probes))]  # addresses
        events = ("_events", np.float64, (self.event_rows, self.event_columns))
        self.state = _record([*exchange, *_fields(program.slots_in("state")), events])
        self.constants = _record(_fields(program.slots_in("constant")))

    def record(self, storage: str) -> np.dtype[Any]:
        return self.constants if storage == "constant" else self.state

    def offset(self, name: str, storage: str = "state") -> int:
        return _offset(self.record(storage), name)

    def fill(self, storage: str, setups: Setups) -> NDArray[Any]:
        """Return a record with every slot at its first value."""
        record = np.zeros((), self.record(storage))
        for slot in self.program.slots_in(storage):
            record[slot.variable.name] = slot.value(setups)
        return record
