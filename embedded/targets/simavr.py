"""Runs an AVR firmware in simavr. Its library is used, since its command counts nothing."""

import ctypes
import tempfile
import weakref
from functools import cache
from pathlib import Path

from fallgraph.embedded.targets.counter import Counter, native_hook
from fallgraph.embedded.targets.firmware import Firmware
from fallgraph.embedded.targets.simulator import OutOfAddressesError, Simulator, stopped
from fallgraph.embedded.targets.toolchain import TEMPLATES, host_compiler, run_tool

INSTALL_HINT = (
    "Install the AVR toolchain and simulator: on Debian or Ubuntu, "
    "sudo apt install gcc gcc-avr avr-libc libsimavr-dev."
)
RAM_OFFSET = 0x800000  # the linker's way to tell an address in RAM from one in flash
_ADDRESSES = 1 << 16
_STACK = range(0xE000, 0xFF00)


@cache
def _runner() -> ctypes.CDLL:
    source = str(TEMPLATES / "simavr_runner.c")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        build = [*host_compiler(), "-O2", "-shared", "-fPIC", source, "-lsimavr", "-o", "avr.so"]
        run_tool(build, Path(name), INSTALL_HINT)
        library = ctypes.CDLL(str(Path(name) / "avr.so"))
    pointer, number = ctypes.c_void_p, ctypes.c_uint32
    for function in (library.close_avr, library.flash_of, library.ram_of):
        function.argtypes, function.restype = [pointer], pointer
    library.open_avr.argtypes, library.open_avr.restype = [number], pointer
    library.call_avr.argtypes = [pointer, number, number, number, pointer, pointer, pointer]
    return library


class Simavr(Simulator):
    stack_word_bytes = 1

    def __init__(self, firmware: Firmware) -> None:
        if firmware.end_of(".text") > _ADDRESSES:
            raise OutOfAddressesError
        runner = _runner()
        self._avr = runner.open_avr(_ADDRESSES - 1)
        if not self._avr:
            raise stopped("before it began", "this simavr has no ATmega328P")
        weakref.finalize(self, runner.close_avr, self._avr)
        self._ram, flash = runner.ram_of(self._avr), runner.flash_of(self._avr)
        super().__init__(firmware, range(firmware.data_end - RAM_OFFSET, _STACK.start), _STACK)
        for start, content in firmware.sections.values():
            place = flash + start if start < RAM_OFFSET else self._ram + start - RAM_OFFSET
            ctypes.memmove(place, content, len(content))
        self._counters = Counter(firmware, _ADDRESSES, 2), Counter(firmware, _ADDRESSES, 2)
        self.instruction_counts, self.cycle_counts = self._counters

    def _read(self, address: int, size: int) -> bytes:
        return ctypes.string_at(self._ram + address, size)

    def _write(self, address: int, content: bytes) -> None:
        ctypes.memmove(self._ram + address, content, len(content))

    def _run(self, argument: int) -> None:
        counting = native_hook().address, *(counter.address for counter in self._counters)
        if not _runner().call_avr(
            self._avr, self._firmware.entry, argument, _STACK.stop, *counting
        ):
            raise stopped(f"in '{self._counters[0].last_node}'", "it left its memory")
