"""Describes a 32-bit RISC-V core with multiplication and compressed instructions, and no floats."""

from functools import partial

from fallgraph.embedded.targets.emulator import DATA_ADDRESS, Core, Emulator
from fallgraph.embedded.targets.target import Target
from fallgraph.embedded.targets.toolchain import Toolchain

_GCC = ("riscv64-unknown-elf-gcc", "-march=rv32imc", "-mabi=ilp32")
_TOOLCHAIN = Toolchain(
    compiler=(*_GCC, "-ffreestanding"),  # it comes with no C library, and so with no <math.h>
    linker=(*_GCC, "-nostdlib", "-Wl,--gc-sections"),
    libraries=("-lgcc",),
    addr2line="riscv64-unknown-elf-addr2line",
    install_hint="Install the RISC-V toolchain: on Debian or Ubuntu, "
    "sudo apt install gcc-riscv64-unknown-elf.",
    data_address=DATA_ADDRESS,
)
# Every instruction but a compressed one has its two lowest bits set.
_CORE = Core("RISCV", "RISCV32", "RISCV32_SIFIVE_E31", ("A0", "SP", "RA"), lambda h: h & 3 == 3)

TARGETS = [
    Target(
        "rv32imc",
        _TOOLCHAIN,
        partial(Emulator, _CORE),
        precisions=("fixed",),
        part="ESP32-C3FH4",
        flash_bytes=4 << 20,
        ram_bytes=384 << 10,  # of 400 KiB, since 16 are the cache
    )
]
