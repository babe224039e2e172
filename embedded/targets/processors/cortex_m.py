"""Describes Arm's Cortex-M4F, and the Cortex-M0+, which has no floats and cannot divide."""

from functools import partial

from fallgraph.embedded.targets.emulator import DATA_ADDRESS, Core, Emulator
from fallgraph.embedded.targets.target import Target
from fallgraph.embedded.targets.toolchain import Toolchain

INSTALL_HINT = (
    "Install the Arm toolchain: on Debian or Ubuntu, "
    "sudo apt install gcc-arm-none-eabi libnewlib-arm-none-eabi; elsewhere, put the bin folder "
    "of the Arm GNU Toolchain on PATH."
)


def _target(name: str, flags: str, model: str, part: str, flash_kib: int, ram_kib: int) -> Target:
    gcc = ("arm-none-eabi-gcc", "-mthumb", *flags.split())
    toolchain = Toolchain(
        compiler=gcc,
        linker=(*gcc, "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections"),
        libraries=("-lm",),
        addr2line="arm-none-eabi-addr2line",
        install_hint=INSTALL_HINT,
        data_address=DATA_ADDRESS,
    )
    # ARMv7-M reference manual, A5.1: these first half-words start a 32-bit instruction.
    core = Core("ARM", "THUMB", model, ("R0", "SP", "LR"), lambda half: half >> 11 >= 0b11101, 1)
    simulator, precisions = partial(Emulator, core), ("single", "fixed", "double")
    return Target(name, toolchain, simulator, precisions, part, flash_kib << 10, ram_kib << 10)


_M4F = "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16"
_M0PLUS = "-mcpu=cortex-m0plus -mfloat-abi=soft"
TARGETS = [
    _target("cortex-m4f", _M4F, "ARM_CORTEX_M4", "STM32L431RC", 256, 64),
    _target("cortex-m0plus", _M0PLUS, "ARM_CORTEX_M0", "STM32L031K6", 32, 8),
]
