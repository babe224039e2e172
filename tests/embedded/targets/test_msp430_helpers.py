"""The arithmetic that fallgraph supplies on the MSP430, against Python's integers."""

import random
import re

import pytest
from c_builds import needs, shell

from fallgraph.embedded.targets.mspdebug import SIMULATED_MULTIPLIER, simulate
from fallgraph.embedded.targets.processors import TARGETS
from fallgraph.embedded.targets.toolchain import TEMPLATES

pytestmark = needs("mspdebug", "clang, lld and mspdebug")
CASES, RESULTS_AT = 60, 0x8000


def quotient(a, b):
    return abs(a) // abs(b) * (-1 if (a < 0) != (b < 0) else 1)


OPERATIONS = {
    "a * b": lambda a, b, count: a * b,
    "a / b": lambda a, b, count: quotient(a, b),
    "a % b": lambda a, b, count: a - b * quotient(a, b),
    "a << (b & (BITS - 1))": lambda a, b, count: a << count,
    "a >> (b & (BITS - 1))": lambda a, b, count: a >> count,
}


@pytest.mark.parametrize("bits", [16, 32, 64])
@pytest.mark.parametrize("signed", [False, True])
def test_every_operation_is_exact(tmp_path, bits, signed):
    chance, mask = random.Random(bits), (1 << bits) - 1
    edges = [1, 2, mask, mask >> 1, (mask >> 1) + 2, 0xFFFF, bits - 1, 16]
    pool = edges + [chance.getrandbits(chance.choice([7, bits // 2, bits])) or 1 for _ in range(40)]
    pairs = [(chance.choice(pool), chance.choice(pool)) for _ in range(CASES)]
    kind = f"{'' if signed else 'u'}int{bits}_t"
    rows = ", ".join(f"{{{a:#x}ull, {b:#x}ull}}" for a, b in pairs)
    (tmp_path / "main.c").write_text(f"""
        #include <stdint.h>
        #define BITS {bits}
        static const volatile {kind} pairs[][2] = {{{rows}}};
        __attribute__((section(".start"))) void start(void) {{
            volatile {kind} *out = (volatile {kind} *){RESULTS_AT};
            for (int i = 0; i < {CASES}; i++) {{
                {kind} a = pairs[i][0], b = pairs[i][1];
                {" ".join(f"*out++ = {text}; b = pairs[i][1];" for text in OPERATIONS)}
            }}
            __asm__ volatile(".word 0");
        }}""")
    (tmp_path / "main.ld").write_text("SECTIONS { .text 0x200 : { *(.start) *(.text* .*data*) } }")
    tools = TARGETS["msp430"].toolchain
    helpers = TEMPLATES / tools.helpers
    shell(*tools.compiler, "-O2", "-fwrapv", "-w", "-c", "main.c", helpers, cwd=tmp_path)
    link = ("-T", "main.ld", "-e", "start", "--oformat=binary", "-o", "image")
    shell(*tools.linker, *link, "main.o", "msp430_helpers.o", cwd=tmp_path)
    memory = bytearray((bytes(0x200) + (tmp_path / "image").read_bytes()).ljust(1 << 16, b"\0"))
    simulate(memory, ["set 0 0x200", "set 1 0xff00", "run"], {})
    size, expected = bits // 8, b""
    for pair in pairs:
        a, b = (value - (value >> (bits - 1) << bits) * signed for value in pair)
        values = [function(a, b, b & (bits - 1)) for function in OPERATIONS.values()]
        expected += b"".join((value & mask).to_bytes(size, "little") for value in values)
    assert memory[RESULTS_AT : RESULTS_AT + len(expected)] == expected


def test_a_build_for_the_real_part_uses_its_multiplier(tmp_path):
    """TI's header has MPY at 0x04C0, OP2 at 0x04C8 and RESLO at 0x04CA."""
    tools = TARGETS["msp430"].toolchain
    compiler = [word for word in tools.compiler if word != SIMULATED_MULTIPLIER]
    code = shell(*compiler, "-O2", "-w", "-S", "-o", "-", TEMPLATES / tools.helpers, cwd=tmp_path)
    addresses = {int(address) for address in re.findall(r"&(\d+)", code)}
    assert {0x4C0, 0x4C8, 0x4CA} <= addresses <= set(range(0x4C0, 0x4D0))
