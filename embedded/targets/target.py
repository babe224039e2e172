"""Describes a processor that detectors are measured on."""

from collections.abc import Callable
from dataclasses import dataclass

from fallgraph.embedded.targets.firmware import Firmware
from fallgraph.embedded.targets.simulator import Simulator
from fallgraph.embedded.targets.toolchain import Toolchain
from fallgraph.recordings.errors import FallgraphError


@dataclass(frozen=True)
class Target:
    name: str
    toolchain: Toolchain
    simulator: Callable[[Firmware], Simulator]
    precisions: tuple[str, ...]  # that it can build; the first is its default
    part: str  # a common chip with this core, which says what "too large" means
    flash_bytes: int
    ram_bytes: int
    clock_hz: int | None = None  # turns cycles into time, where they are counted

    def precision(self, name: str | None) -> str:
        if name is not None and name not in self.precisions:
            raise FallgraphError(
                f"The {self.name} target has no precision '{name}'. "
                f"Give --precision {' or '.join(self.precisions)}."
            )
        return name or self.precisions[0]
