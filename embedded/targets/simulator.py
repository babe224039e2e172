"""Holds what the simulated processors have in common: shared memory, a painted stack and counts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fallgraph.embedded.targets.firmware import Firmware
from fallgraph.recordings.errors import FallgraphError

_PAINT = b"\xc5"


class CostCounter(Protocol):
    @property
    def by_node(self) -> dict[str, int]: ...

    @property
    def worst_step(self) -> int: ...


@dataclass
class Totals:
    by_node: dict[str, int] = field(default_factory=dict)
    worst_step: int = 0


class OutOfAddressesError(FallgraphError):
    """The detector is larger than the processor can address."""


def stopped(where: str, cause: object) -> FallgraphError:
    return FallgraphError(
        f"The emulated processor stopped {where}: {cause}. "
        "Check that each step keeps every index inside its array."
    )


class Simulator(ABC):
    """Runs a firmware and counts. It has more memory than the real part, for the driver and the
    samples, and so that a detector which is too large can still be measured."""

    word: type[np.unsignedinteger] = np.uint32
    instruction_counts: CostCounter
    cycle_counts: CostCounter | None = None
    stack_word_bytes: int
    grain_bytes = 4  # shared arrays start on a multiple of this, with as much between them

    def __init__(self, firmware: Firmware, shared: range, stack: range) -> None:
        self._firmware, self.state_bytes = firmware, firmware.state_bytes
        self._room, self._stack = shared, stack
        self._driver_stack_bytes = firmware.driver_stack_bytes
        self._shared: dict[str, tuple[range, NDArray[Any]]] = {}
        if shared.start + firmware.state_bytes > shared.stop:
            raise OutOfAddressesError
        self._write(stack.start, _PAINT * len(stack))

    @abstractmethod
    def _read(self, address: int, size: int) -> bytes: ...

    @abstractmethod
    def _write(self, address: int, content: bytes) -> None: ...

    @abstractmethod
    def _run(self, argument: int) -> None:
        """Call the firmware's entry on an empty stack, and wait for it to return."""

    def _remap(self, old: range | None, new: range) -> None:  # noqa: B027
        """Move a shared array's mapping, in a simulator that can trap a stray index."""

    def _rounded(self, size: int) -> int:
        return max(-(-size // self.grain_bytes), 1) * self.grain_bytes

    def share(self, array: NDArray[Any], role: str) -> int:
        old, _ = self._shared.pop(role, (None, None))
        size, start = self._rounded(array.nbytes), self._rounded(self._room.start)
        for other in sorted((extent for extent, _ in self._shared.values()), key=lambda s: s.start):
            if start + size + self.grain_bytes > other.start:
                start = other.stop + self.grain_bytes
        if start + size > self._room.stop:
            raise OutOfAddressesError
        self._shared[role] = range(start, start + size), array
        self._remap(old, self._shared[role][0])
        self._write(start, array.tobytes())
        return start

    def call(self, job_address: int) -> None:
        self._write(job_address, self._shared["job"][1].tobytes())
        self._run(job_address)
        for role in ("job", "log"):
            extent, array = self._shared[role]
            written = self._read(extent.start, array.nbytes)
            array[...] = np.frombuffer(written, array.dtype).reshape(array.shape)

    @property
    def instructions(self) -> dict[str, int]:
        """Return how many instructions have run, by node."""
        return self.instruction_counts.by_node

    @property
    def worst_step(self) -> int:
        return self.instruction_counts.worst_step

    @property
    def stack_bytes(self) -> int:
        """Return the deepest use of the stack, with the return address where a call pushes one."""
        touched = len(self._read(self._stack.start, len(self._stack)).lstrip(_PAINT))
        touched += -touched % self.stack_word_bytes
        return max(touched - self._driver_stack_bytes, self._firmware.step_stack_bytes)
