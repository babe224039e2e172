"""Finds and runs compilers and simulators."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fallgraph.recordings.errors import FallgraphError

TEMPLATES = Path(__file__).with_name("templates")
HOST_INSTALL_HINT = "Install gcc or clang (sudo apt install gcc), or name a compiler in CC."


class ToolError(FallgraphError):
    """A tool ran and failed. `output` is all that it said."""

    output = ""


@dataclass(frozen=True)
class Toolchain:
    """Says how C is built for one kind of processor."""

    compiler: tuple[str, ...]  # with the flags that choose the processor
    linker: tuple[str, ...]  # it must drop unused sections, and add no start-up code
    install_hint: str  # how to install it, with the simulator
    addr2line: str | None  # None if the simulator cannot tell the nodes apart
    libraries: tuple[str, ...] = ()
    helpers: str | None = None  # a C file of templates/, where the compiler comes with no library
    more_programs: tuple[str, ...] = ()
    data_address: int | None = None  # None puts the data straight after the code
    constants_in_ram: bool = False

    def check(self) -> None:
        for program in (self.compiler[0], self.linker[0], self.addr2line, *self.more_programs):
            if program and not shutil.which(program):
                raise FallgraphError(f"There is no {program}. {self.install_hint}")


def host_compiler() -> list[str]:
    named = os.environ.get("CC", "").strip()
    commands = _readings_of(named) if named else [["cc"], ["gcc"], ["clang"]]
    for command in commands:
        if shutil.which(command[0]):
            return command
    raise FallgraphError(f"There is no C compiler '{named or 'cc'}'. {HOST_INSTALL_HINT}")


def _readings_of(text: str) -> list[list[str]]:
    """Give each way to read CC: as a path with spaces, or a command with or without escapes."""
    readings = [[text]]
    for escape in ("", "\\"):
        lexer = shlex.shlex(text, posix=True)
        lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", escape
        try:
            readings.append(list(lexer))
        except ValueError:  # an unclosed quote
            continue
    return readings


def run_tool(command: Sequence[str], folder: Path, install_hint: str, text: str = "") -> str:
    done = subprocess.run(
        command, cwd=folder, input=text, capture_output=True, encoding="utf-8", errors="replace"
    )
    if done.returncode:
        lines = done.stderr.strip().splitlines()
        causes = [line for line in lines if "error" in line or "undefined" in line] or lines or [""]
        error = ToolError(f"{command[0]} failed: {causes[0][:300]}. {install_hint}")
        error.output = done.stderr
        raise error
    return done.stdout
