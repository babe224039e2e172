"""Adds compiled loops, and the memory with which each starts, to a graph's definition."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import NDArray

from fallgraph.runtime.backends.kernel import Kernel
from fallgraph.runtime.compiler.lower import lower
from fallgraph.runtime.compiler.operations import Operations
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.language.definition import Definition


class CompiledGraph(Definition):
    """Holds a graph's kernels. Copies with other levels share them, and so compile nothing."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._kernels: dict[tuple[tuple[str, ...], bool], Kernel] = {}
        self._records: dict[Kernel, tuple[NDArray[Any], NDArray[Any]]] = {}

    def __copy__(self) -> Self:
        other = super().__copy__()
        other._records = {}
        return other

    def lowered(self, record: Sequence[str] = (), operations: Operations | None = None) -> Program:
        """Return the program that gives the events and these signals, for a backend that
        implements `operations` itself."""
        plan, probes = self._wiring.with_probes([self._signal_name(name) for name in record])
        events = [] if self._silent else plan.events
        return lower(plan, events, probes, self.document.where, operations or {})

    def kernel(self, record: Sequence[str] = ()) -> Kernel:
        """Return the loop that gives the events and these signals. It compiles when first run."""
        key = (tuple(record), self._silent)
        if key not in self._kernels:
            self._kernels[key] = Kernel(self.lowered(record))
        return self._kernels[key]

    def _signal_name(self, name: str) -> str:
        """Return the signal behind an output's name, unless a signal has that name itself."""
        return name if name in self.plan.signals else str(self.document["outputs"].get(name, name))

    def records(self, kernel: Kernel) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the initial state, and the constants that it points to."""
        if kernel not in self._records:
            state, constants = (kernel.layout.fill(h, self.setups) for h in ("state", "constant"))
            state["_constants"] = constants.ctypes.data
            state["_parts"] = kernel.part_addresses.ctypes.data
            self._records[kernel] = state, constants
        return self._records[kernel]
