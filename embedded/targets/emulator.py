"""Runs a 32-bit firmware in unicorn, which counts instructions but not cycles."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fallgraph.embedded.targets.counter import Counter, native_hook
from fallgraph.embedded.targets.firmware import Firmware
from fallgraph.embedded.targets.simulator import Simulator, stopped
from fallgraph.recordings.errors import import_extra

DATA_ADDRESS = 0x20000000
_RETURN_ADDRESS = 0x100
_STACK = range(0x30000000 - (1 << 16), 0x30000000)
_SHARED = range(0x60000000, 0x80000000)  # where a Cortex-M has its external RAM


@dataclass(frozen=True)
class Core:
    """Describes a core in unicorn's names, without their prefixes."""

    architecture: str
    mode: str
    model: str
    registers: tuple[str, str, str]  # the first argument, the stack pointer, the return address
    is_long: Callable[[NDArray[np.uint16]], NDArray[np.bool_]]  # from an instruction's first half
    code_bit: int = 0  # set in the address of a function


class Emulator(Simulator):
    grain_bytes = 1 << 12  # a page, so that the memory between two arrays is unmapped
    stack_word_bytes = 4

    def __init__(self, core: Core, firmware: Firmware) -> None:
        self._unicorn = unicorn = import_extra("unicorn", "embedded")
        family = core.architecture
        names = import_extra(f"unicorn.{family.lower()}_const", "embedded")
        self._registers = [getattr(names, f"UC_{family}_REG_{name}") for name in core.registers]
        self._code_bit = core.code_bit
        self._cpu = cpu = unicorn.Uc(
            getattr(unicorn, f"UC_ARCH_{family}"), getattr(unicorn, f"UC_MODE_{core.mode}")
        )
        cpu.ctl_set_cpu_model(getattr(names, f"UC_CPU_{core.model}"))
        flash_bytes = self._rounded(firmware.end_of(".text"))
        cpu.mem_map(0, flash_bytes, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        cpu.mem_map(DATA_ADDRESS, self._rounded(firmware.data_end - DATA_ADDRESS))
        cpu.mem_map(_STACK.start, len(_STACK))
        super().__init__(firmware, _SHARED, _STACK)
        for start, content in firmware.sections.values():
            self._write(start, content)
        is_long = core.is_long(np.frombuffer(self._read(0, flash_bytes), "<u2"))
        self._counter = Counter(firmware, flash_bytes, np.where(is_long, 4, 2))
        self.instruction_counts = self._counter
        self._add_hook(flash_bytes)

    def _add_hook(self, flash_bytes: int) -> None:
        """Add the hook through unicorn's C interface, as its Python one takes only Python
        functions."""
        library = import_extra("unicorn.unicorn_py3.unicorn", "embedded").uclib
        status = library.uc_hook_add(
            self._cpu._uch,
            ctypes.byref(ctypes.c_size_t()),
            self._unicorn.UC_HOOK_BLOCK,
            native_hook().address,
            self._counter.address,
            0,
            flash_bytes - 1,
        )
        if status:
            raise self._unicorn.UcError(status)

    def _read(self, address: int, size: int) -> bytes:
        return bytes(self._cpu.mem_read(address, size))

    def _write(self, address: int, content: bytes) -> None:
        self._cpu.mem_write(address, content)

    def _remap(self, old: range | None, new: range) -> None:
        if old != new:
            if old:
                self._cpu.mem_unmap(old.start, len(old))
            self._cpu.mem_map(new.start, len(new))

    def _run(self, argument: int) -> None:
        values = argument, _STACK.stop, _RETURN_ADDRESS | self._code_bit
        for register, value in zip(self._registers, values, strict=True):
            self._cpu.reg_write(register, value)
        try:
            self._cpu.emu_start(self._firmware.entry | self._code_bit, _RETURN_ADDRESS)
        except self._unicorn.UcError as error:
            raise stopped(f"in '{self._counter.last_node}'", error) from error
