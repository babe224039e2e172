"""Runs an MSP430 firmware in mspdebug's simulator, which counts between breakpoints."""

import re
import tempfile
from pathlib import Path

from fallgraph.embedded.targets.firmware import Firmware
from fallgraph.embedded.targets.simulator import OutOfAddressesError, Simulator, Totals, stopped
from fallgraph.embedded.targets.toolchain import run_tool

INSTALL_HINT = (
    "Install clang, lld and mspdebug: on Debian or Ubuntu, sudo apt install clang lld mspdebug."
)
# The simulator's multiplier cannot be moved to the real part's address. The code is as long.
SIMULATED_MULTIPLIER = "-DMULTIPLIER_ADDRESS=0x0130"
ALL_NODES = "all nodes"  # the simulator cannot say where an instruction was
_MEMORY = range(0x200, 1 << 16)  # the peripherals lie below
_STACK = range(0xF000, 0xFF00)
_RETURN_ADDRESS = _STACK.stop  # holds 0, which is no instruction
_CALL = b"\xb0\x12"  # call #address
# From a call's first instruction to its return. The script goes on until `run` fails.
_CALLS = "run\nsimio config clock clear\nrun\nsimio info clock\n" * 1024 + "read calls\n"
_COUNTED = re.compile(r"PC: (\w+)|Instruction count: *(\d+)\s+MCLK: *(\d+)")


def simulate(memory: bytearray, commands: list[str], files: dict[str, str]) -> str:
    """Give the simulator these commands, with its 16-bit multiplier. `memory` follows them."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text, "ascii")
        (folder / "memory").write_bytes(memory[_MEMORY.start :])
        lines = ["simio add hwmult multiplier", "simio add tracer clock"]
        lines += [f"load_raw memory {_MEMORY.start:#x}", "set 2 0", *commands]
        lines += ["regs", f"save_raw {_MEMORY.start:#x} {len(_MEMORY):#x} memory", "exit"]
        said = run_tool(
            ["mspdebug", "-n", "-q", "sim"], folder, INSTALL_HINT, "\n".join(lines) + "\n"
        )
        memory[_MEMORY.start :] = (folder / "memory").read_bytes()
    return said


class Mspdebug(Simulator):
    stack_word_bytes = 2

    def __init__(self, firmware: Firmware) -> None:
        if firmware.data_end > _STACK.start:
            raise OutOfAddressesError
        self._memory = bytearray(_MEMORY.stop)
        super().__init__(firmware, range(firmware.data_end, _STACK.start), _STACK)
        self._driver_stack_bytes += 2  # clang's figure leaves out the return address
        for start, content in firmware.sections.values():
            self._write(start, content)
        self._totals = Totals({ALL_NODES: 0}), Totals({ALL_NODES: 0})
        self.instruction_counts, self.cycle_counts = self._totals
        self._since_step = [0, 0]
        self._step_returns = self._returns_from(firmware.step)
        self._breakpoints = [firmware.step.start, *self._step_returns]
        for setter in firmware.setters:
            self._breakpoints += [setter.start, *self._returns_from(setter)]

    def _returns_from(self, function: range) -> list[int]:
        start, driver = self._firmware.sections[".driver"]
        call = re.escape(_CALL + function.start.to_bytes(2, "little"))
        return [start + found.end() for found in re.finditer(call, driver)]

    def _read(self, address: int, size: int) -> bytes:
        return bytes(self._memory[address : address + size])

    def _write(self, address: int, content: bytes) -> None:
        self._memory[address : address + len(content)] = content

    def _run(self, argument: int) -> None:
        self._write(_STACK.stop - 2, _RETURN_ADDRESS.to_bytes(2, "little"))
        registers = {0: self._firmware.entry, 1: _STACK.stop - 2, 12: argument}
        commands = [f"set {register} {value:#x}" for register, value in registers.items()]
        commands += [f"setbreak {address:#x}" for address in self._breakpoints]
        said = simulate(self._memory, [*commands, "read calls"], {"calls": _CALLS})
        address = 0
        for counter, *counts in _COUNTED.findall(said):
            if counter:
                address = int(counter, 16)
            else:
                self._add(list(map(int, counts)), address in self._step_returns)
        if address != _RETURN_ADDRESS:
            raise stopped(f"at {address:#x}", "there is no instruction there")

    def _add(self, counts: list[int], ends_step: bool) -> None:
        for i, (totals, count) in enumerate(zip(self._totals, counts, strict=True)):
            totals.by_node[ALL_NODES] += count
            self._since_step[i] += count
            if ends_step:
                totals.worst_step = max(totals.worst_step, self._since_step[i])
                self._since_step[i] = 0
