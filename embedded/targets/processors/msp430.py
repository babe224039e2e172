"""Describes TI's 16-bit MSP430 with a hardware multiplier, as in Wang et al. 2014."""

from fallgraph.embedded.targets.mspdebug import INSTALL_HINT, SIMULATED_MULTIPLIER, Mspdebug
from fallgraph.embedded.targets.target import Target
from fallgraph.embedded.targets.toolchain import Toolchain

_TOOLCHAIN = Toolchain(
    compiler=(
        "clang",
        "--target=msp430",
        "-ffreestanding",
        "-mhwmult=f5series",
        SIMULATED_MULTIPLIER,
    ),
    linker=("ld.lld", "--nmagic", "--gc-sections"),
    helpers="msp430_helpers.c",
    addr2line=None,
    more_programs=("mspdebug",),
    install_hint=INSTALL_HINT,
)

TARGETS = [
    Target(
        "msp430",
        _TOOLCHAIN,
        Mspdebug,
        precisions=("fixed",),
        part="MSP430FR5737",
        flash_bytes=0xFF80 - 0xC200,  # its FRAM, up to the interrupt vectors
        ram_bytes=1 << 10,
        clock_hz=8_000_000,
    )
]
