"""Formats the timings for docs/validation/performance.md."""

import os
import platform
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from benchmarks.reproduce.pages import VALIDATION
from benchmarks.rivals.loops import COMPILER, FLAGS
from benchmarks.timing import Row
from fallgraph.recordings.table_output import markdown_table

PAGE = VALIDATION / "performance.md"
PACKAGES = ("numba", "numpy", "scipy", "csp", "ezmsg")


def computer() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, KeyError):
        facts = dict(re.findall(r"^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.M))
        processor = f"{facts['model name']} (family {facts['cpu family']}, model {facts['model']})"
    return f"Measured on {processor} with {os.cpu_count()} cores, under {platform.system()}."


def machine() -> str:
    """Describe the computer, and the versions of all the contenders."""
    compiler = subprocess.check_output([COMPILER, "--version"], text=True).splitlines()[0]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    return (
        f"{computer()}\n"
        f"Python {platform.python_version()}, {versions};\n{compiler} with `{' '.join(FLAGS)}`."
    )


def table(rows: Sequence[Row]) -> str:
    """Return the rows as Markdown, without their targets."""
    cells = [(row.measure, row.measured, row.basis) for row in rows]
    return markdown_table(("measure", "fallgraph", "times"), cells)
