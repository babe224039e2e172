"""Fingerprints of code, files and graphs, so that no cache serves what has changed."""

import hashlib
import io
import os
import pickle
import platform
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import fallgraph
from fallgraph.recordings.datasets import Trial

# Some file systems keep times in steps of 2 s, so a newer file could change again unseen.
SETTLED_S = 2.0


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:32]


@cache
def code_fingerprint(*packages: str) -> str:
    """Hash the source of some of fallgraph's packages or modules, alike on every machine."""
    hashed = hashlib.sha256()
    for package in packages:
        file = Path(import_module(f"fallgraph.{package}").__file__ or "")
        sources = (path for pattern in ("*.py", "*.yaml") for path in file.parent.rglob(pattern))
        files = sources if file.stem == "__init__" else [file]
        for path in sorted(files, key=Path.as_posix):
            with suppress(FileNotFoundError):  # an editor's scratch file
                hashed.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return hashed.hexdigest()[:16]


@cache
def versions() -> dict[str, str]:
    """Return the versions that figures depend on. `engine` tells apart two builds of a release."""
    found = {"fallgraph": fallgraph.__version__, "python": platform.python_version()}
    found |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "polars")}
    return found | {"engine": code_fingerprint("nodes", "runtime", "recordings")}


def file_state(path: str | os.PathLike[str]) -> tuple[int, ...] | None:
    """Return what changes when a file is saved, or None if it is missing."""
    with suppress(OSError):
        status = os.stat(path)
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino
    return None


def trial_identity(trial: Trial) -> str | None:
    """Hash a trial's paths and reading options. Return None for a user's own loader."""
    function = getattr(trial.load, "func", trial.load)
    if not (trial.files and getattr(function, "__module__", "").startswith("fallgraph.")):
        return None
    described = io.BytesIO()
    pickler = pickle.Pickler(described, 5)  # only hashed, never loaded
    pickler.fast = True  # no memo, so that equal values give equal bytes
    pickler.dump(trial.load)
    return hashlib.sha256(described.getvalue()).hexdigest()[:32]


def trial_fingerprint(trial: Trial) -> str | None:
    """Hash a trial's identity and file times. Return None if an edit might not show in them."""
    identity, files = trial_identity(trial), files_fingerprint(trial.files)
    return identity and files and identity + files


def files_fingerprint(paths: Iterable[str]) -> str | None:
    """Hash the files' sizes and times. Return None if one is missing, or was saved just now."""
    try:
        files = [os.stat(path) for path in paths]
    except OSError:
        return None
    if any(abs(time.time() - f.st_mtime) < SETTLED_S for f in files):
        return None
    # The change time also shows an edit that put the size and the modification time back.
    return digest([(f.st_size, f.st_mtime_ns, f.st_ctime_ns, f.st_ino) for f in files])
