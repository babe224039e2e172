"""Compiles generated source with numba, through a cache on disk.

numba caches only functions that have a file, and misses edits to their callees. So each source,
which holds every step inlined, gets a file named by its hash.
"""

import gc
import hashlib
import inspect
import json
import logging
import os
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import scipy
from numba.core.compiler import Compiler

from fallgraph.nodes import filters
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.files import cache_folder, write_file

ANNOUNCE_S = 1.0
_compiling_s = 0.0
_compiled: dict[str, Any] = {}
_lock = threading.RLock()


class _LeanCompiler(Compiler):
    """Compiles without the slow numba passes that generated source has no use for.

    Each variable there has one type, and LLVM does its own SSA.
    """

    NEEDLESS = (
        "reconstruct_ssa",
        "strip_phis",
        "inline_closure_likes",
        "generic_rewrites",
        "nopython_rewrites",
        "inline_overloads",
    )

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [p for p in pipeline.passes if p[0].name() not in self.NEEDLESS]
        return pipelines


def readable_array(dimensions: int) -> Any:
    return numba.types.Array(numba.float64, dimensions, "C", readonly=True)


@cache
def _support_hash() -> bytes:
    files = sorted(Path(__file__).parent.parent.rglob("*intrinsics.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _cached_design(design: Callable[..., Any], *facts: Any) -> Any:
    """Return a filter's design, through a cache on disk. JSON keeps floats bit for bit."""
    key = repr((inspect.getsource(design), facts, scipy.__version__))

    def seal(text: str) -> str:
        return hashlib.sha256((key + text).encode()).hexdigest()

    path = cache_folder("filters") / seal("")[:32]
    with suppress(OSError, ValueError):
        stored, text = path.read_text("ascii").split(maxsplit=1)
        if stored == seal(text):
            return json.loads(text)
    text = json.dumps(design(*facts))
    with suppress(OSError, FallgraphError):
        write_file(path, f"{seal(text)} {text}", overwrite=True)
    return json.loads(text)


filters.recall = _cached_design


def _module_name(source: str) -> str:
    return "fallgraph_loop_" + hashlib.sha256(source.encode() + _support_hash()).hexdigest()[:32]


def _compiled_files(name: str) -> list[Path]:
    return list(cache_folder("loops").glob(f"__pycache__/{name}.*"))


def is_cached(source: str) -> bool:
    """Return whether this source has been compiled before, so that it only needs loading."""
    name = _module_name(source)
    return name in _compiled or bool(_compiled_files(name))


def compile_source(
    source: str,
    signature: tuple[Any, ...],
    callees: Mapping[str, Any] | None = None,
    lean: bool = True,
    as_c: bool = False,
) -> Any:
    """Compile a source, and return its function `run`.

    With `callees` from outside the source, nothing is cached. `lean` is for source in which each
    variable has one type. With `as_c` the result has an `address`, and returns an integer.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise FallgraphError(
            "NUMBA_DISABLE_JIT is set, and a graph runs only as compiled code. Unset it."
        )
    name = _module_name(source)
    compile_from = partial(_jit, source, name, signature, callees or {}, lean and not callees, as_c)
    if callees:
        with _announced():
            return compile_from(None)
    with _lock:
        if name not in _compiled:
            path = _write_source(source, name)
            kept = _compiled_files(name) if path else []
            with nullcontext() if kept else _announced():
                try:
                    _compiled[name] = compile_from(path)
                except Exception:
                    if path is None:
                        raise
                    # A damaged or unwritable cache must only cost time.
                    for stale in kept:
                        with suppress(OSError):
                            stale.unlink()
                    _compiled[name] = compile_from(None)
        return _compiled[name]


@contextmanager
def _announced() -> Iterator[None]:
    """Log, once in a process, that it has been compiling for a second."""
    global _compiling_s
    text = "Compiling. The result is kept, so the next run starts sooner."
    timer = threading.Timer(ANNOUNCE_S - _compiling_s, logging.getLogger("fallgraph").info, [text])
    began = time.monotonic()
    if _compiling_s < ANNOUNCE_S:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()  # so that workers can fork
        _compiling_s += time.monotonic() - began


def _write_source(source: str, name: str) -> Path | None:
    path = cache_folder("loops") / f"{name}.py"
    with suppress(OSError, FallgraphError):
        if not (path.exists() and path.read_bytes() == source.encode()):
            write_file(path, source, overwrite=True)
        # numba's index holds the file's time, which must not depend on who wrote the file last.
        if path.stat().st_mtime != 1e9:
            os.utime(path, (1e9, 1e9))
        return path
    return None


def _jit(
    source: str,
    name: str,
    signature: tuple[Any, ...],
    callees: Mapping[str, Any],
    lean: bool,
    as_c: bool,
    path: Path | None,
) -> Any:
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(callees)
    exec(compile(source, str(path or f"<{name}>"), "exec"), vars(module))
    options: dict[str, Any] = {"cache": path is not None, "error_model": "numpy"}
    pipeline = _LeanCompiler if lean else Compiler
    collecting = gc.isenabled()
    gc.disable()  # numba makes millions of objects, and the collector would visit them often
    try:
        if as_c:
            return numba.cfunc(numba.int64(*signature), pipeline_class=pipeline, **options)(
                module.run
            )
        return numba.njit([signature], nogil=True, pipeline_class=pipeline, **options)(module.run)
    finally:
        if collecting:
            gc.enable()
