"""Describes the 8-bit AVR of the Arduino Uno and Pro Mini."""

from fallgraph.embedded.targets.simavr import INSTALL_HINT, RAM_OFFSET, Simavr
from fallgraph.embedded.targets.target import Target
from fallgraph.embedded.targets.toolchain import Toolchain

_TOOLCHAIN = Toolchain(
    compiler=("avr-gcc", "-mmcu=atmega328p"),
    # By its family's name, since its own would hold the data to the part's 2 KiB.
    linker=("avr-gcc", "-mmcu=avr5", "-nostartfiles", "-Wl,--gc-sections"),
    libraries=("-lm",),
    addr2line="avr-addr2line",
    install_hint=INSTALL_HINT,
    data_address=RAM_OFFSET + 0x100,
    constants_in_ram=True,  # unless they are marked PROGMEM
)

TARGETS = [
    Target(
        "atmega328p",
        _TOOLCHAIN,
        Simavr,
        precisions=("fixed", "single"),
        part="ATmega328P",
        flash_bytes=32 << 10,
        ram_bytes=2 << 10,
        clock_hz=8_000_000,
    )
]
