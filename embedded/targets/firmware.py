"""Cross-builds the exported C, and finds its sizes and the node behind each instruction."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from fallgraph.embedded.codegen.source import INPUTS, Detector
from fallgraph.embedded.targets.replay import DRIVER, write_sources
from fallgraph.embedded.targets.toolchain import TEMPLATES, Toolchain, run_tool
from fallgraph.recordings.errors import import_extra

_BUILD_FLAGS = ("-gdwarf-4", "-ffunction-sections", "-fdata-sections", "-fstack-usage")
_SECTIONS = (".driver", ".text", ".driver_data", ".data", ".bss")
_BINARY = "firmware.elf"

Sections = dict[str, tuple[int, bytes]]  # each one's address and content


@dataclass(frozen=True)
class Firmware:
    """Holds the detector, linked with the driver that gives it samples."""

    compiler: str  # its name and version
    sections: Sections
    entry: int
    init: range  # addresses
    step: range
    setters: tuple[range, ...]
    owners: dict[int, str]  # by address; a library has none
    flash_bytes: int  # of the detector's init, step and setters
    all_calls_flash_bytes: int
    data_bytes: int
    state_bytes: int
    driver_stack_bytes: int
    step_stack_bytes: int  # its own frame, without what it calls

    @property
    def ram_bytes(self) -> int:
        return self.state_bytes + self.data_bytes

    def end_of(self, *names: str) -> int:
        found = (self.sections[name] for name in names if name in self.sections)
        return max(start + len(content) for start, content in found)

    @property
    def data_end(self) -> int:
        return self.end_of(".driver_data", ".data", ".bss")


def cross_build(detector: Detector, toolchain: Toolchain) -> Firmware:
    toolchain.check()
    api, cc = detector.interface, toolchain.compiler[0]
    setters = [sensor.setter for sensor in api.sensors if sensor.setter]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = [write_sources(detector, folder)]
        if toolchain.helpers:
            sources.append(Path(shutil.copy(TEMPLATES / toolchain.helpers, folder)).name)
        flags = [*detector.flags, *_BUILD_FLAGS]
        run_tool(
            [*toolchain.compiler, *flags, "-c", *sources, DRIVER], folder, toolchain.install_hint
        )
        # First without the driver, since it may call library functions that the detector does not.
        sizes = _sizes(toolchain, folder, sources, [api.step, api.init, *setters])
        calls = re.findall(rf"\b({api.prefix}_\w+)\(", detector.files[f"{api.prefix}.h"])
        all_sizes = _sizes(toolchain, folder, sources, [api.step, *calls])
        # The debugging lines of a dropped function stay, at address 0, and mislead addr2line.
        whole = ("-Wl,--no-gc-sections",) if toolchain.addr2line else ()
        sections, extents = _link(toolchain, folder, [DRIVER, *sources], ["replay"], whole)
        steps = (api.step, api.busy_step)
        owners = {
            address: INPUTS
            for symbol, extent in extents.items()
            if _function_of(symbol) in (*steps, *setters)
            for address in extent
        }
        start, code = sections[".text"]
        owners |= _owners(detector, toolchain, range(start, start + len(code), 2), folder)
        frames = _stack_frames(folder)
        version = run_tool([cc, "-dumpversion"], folder, toolchain.install_hint).strip()
    start, constants = sections[".driver_data"]
    state_bytes = constants[extents["replayed_bytes"].start - start :][:4]
    return Firmware(
        compiler=f"{cc} {version}",
        sections=sections,
        entry=extents["replay"].start,
        init=extents[api.init],
        step=extents[api.step],
        setters=tuple(extents[setter] for setter in setters),
        owners={
            address: owner for address, owner in owners.items() if address not in extents[api.init]
        },
        flash_bytes=sizes[".text"] + sizes[".data"],
        all_calls_flash_bytes=all_sizes[".text"] + all_sizes[".data"],
        data_bytes=sizes[".data"] + sizes[".bss"],
        state_bytes=int.from_bytes(state_bytes, "little"),
        driver_stack_bytes=frames["replay"],
        step_stack_bytes=max(frames.get(function, 0) for function in steps),
    )


def _sizes(
    toolchain: Toolchain, folder: Path, sources: list[str], roots: list[str]
) -> dict[str, int]:
    sections, _ = _link(toolchain, folder, sources, roots)
    return {name: len(sections[name][1]) if name in sections else 0 for name in _SECTIONS}


def _link(
    toolchain: Toolchain,
    folder: Path,
    sources: list[str],
    roots: list[str],
    more: Sequence[str] = (),
) -> tuple[Sections, dict[str, range]]:
    """Link the objects. By default it keeps only what the functions `roots` need."""
    elffile = import_extra("elftools.elf.elffile", "embedded")
    script = jinja2.Template((TEMPLATES / "firmware.ld.j2").read_text("utf-8"))
    (folder / "firmware.ld").write_text(script.render(vars(toolchain)), "utf-8")
    command = [*toolchain.linker, *more, "-T", "firmware.ld", "-o", _BINARY, "-e", roots[0]]
    command += [word for root in roots for word in ("-u", root)]
    command += [Path(source).with_suffix(".o").name for source in sources]
    run_tool([*command, *toolchain.libraries], folder, toolchain.install_hint)
    with (folder / _BINARY).open("rb") as file:
        elf = elffile.ELFFile(file)
        sections = {
            section.name: (section["sh_addr"], section.data())
            for section in elf.iter_sections()
            if section.name in _SECTIONS and section["sh_size"]
        }
        return sections, _symbols(elf)


def _function_of(symbol: str) -> str:
    """Return a symbol's function. gcc may split or specialise one, as `step.part.0`."""
    return symbol.partition(".")[0]


def _symbols(elf: Any) -> dict[str, range]:
    """Return the addresses of each symbol's half-words. A Thumb function's value has bit 0 set."""
    extents = {}
    for symbol in elf.get_section_by_name(".symtab").iter_symbols():
        start = symbol["st_value"] & ~(symbol["st_info"]["type"] == "STT_FUNC")
        extents[symbol.name] = range(start, start + symbol["st_size"], 2)
    return extents


def _owners(detector: Detector, toolchain: Toolchain, code: range, folder: Path) -> dict[int, str]:
    """Return each address's node, from the debugging lines. The innermost inlined line wins."""
    if toolchain.addr2line is None:
        return {}
    command = [toolchain.addr2line, "--addresses", "--inlines", f"--exe={_BINARY}"]
    answer = run_tool(command, folder, toolchain.install_hint, "".join(f"{a:#x}\n" for a in code))
    owners: dict[int, str] = {}
    address = 0
    for line in answer.splitlines():
        if line.startswith("0x"):
            address = int(line, 16)
        elif (number := re.search(r"detector\.c:(\d+)", line)) and int(
            number[1]
        ) in detector.owners:
            owners.setdefault(address, detector.owners[int(number[1])])
    return owners


def _stack_frames(folder: Path) -> dict[str, int]:
    lines = (line for path in folder.glob("*.su") for line in path.read_text("utf-8").splitlines())
    rows = (line.split("\t") for line in lines)
    return {_function_of(row[0].rpartition(":")[2]): int(row[1]) for row in rows}
