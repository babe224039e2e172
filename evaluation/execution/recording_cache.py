"""Parsed recordings, kept on disk. A damaged or unwritable cache only costs time."""

import json
import os
import time
import zlib
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fallgraph.evaluation.fingerprints import code_fingerprint, digest, trial_fingerprint
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.files import cache_folder
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Block, Recording, Signal
from fallgraph.runtime.graph import Graph

FORMAT = 3
MAX_SAMPLES = 20_000_000  # a longer recording is read piece by piece, and never held whole
MAX_BYTES = {"recordings": 4 << 30, "results": 1 << 28}
PRUNE_EVERY_S = 3600
# Most graphs take none of these, so each has an entry of its own, made when it is first used.
ON_DEMAND = frozenset(name for name, k in KINDS.items() if k.is_vector and not k.is_primary)
_FACTS = ("up", "forward", "range_g", "sleeps", "unit", "width")
_DAMAGED = (OSError, ValueError, KeyError, TypeError)


def _encode(recording: Recording, apart: Collection[str] = ()) -> tuple[bytes, bytes]:
    """Encode a recording as one line of JSON and its samples, in float32 where that is exact.

    Signals of the kinds `apart` are only described.
    """
    signals, arrays = {}, []
    for name, signal in recording.signals.items():
        blocks = []
        for first, values in () if signal.kind in apart else signal.blocks():
            with np.errstate(over="ignore"):
                narrow = values.astype("<f4")
            kept = narrow if (narrow == values).all() else values.astype("<f8", copy=False)
            blocks.append((int(first), kept.dtype.str, kept.shape))
            arrays.append(kept.tobytes())
        facts = {fact: getattr(signal, fact) for fact in _FACTS}
        signals[name] = (signal.kind, str(signal.rate), int(signal.samples), facts, blocks)
    started = recording.started and recording.started.isoformat()
    head = vars(recording) | {"signals": signals, "started": started}
    return json.dumps(head, default=float).encode() + b"\n", b"".join(arrays)


def encode(recording: Recording, graphs: Iterable[Graph]) -> bytes:
    """Encode a recording with the samples that these graphs may take."""
    taken = {sensor.kind for graph in graphs for sensor in graph.inputs.values()}
    return b"".join(_encode(recording, ON_DEMAND - taken))


def decode(content: bytes, start: int = 0) -> Recording:
    offset = content.index(b"\n", start) + 1
    head: dict[str, Any] = json.loads(content[start:offset])
    signals = {}
    for name, (kind, rate, samples, facts, layout) in head["signals"].items():
        blocks = []
        for first, dtype, shape in layout:
            count = shape[0] * (shape[1] if len(shape) > 1 else 1)
            values = np.frombuffer(content, dtype, count, offset)
            blocks.append((first, values.astype(np.float64).reshape(shape)))
            offset += values.nbytes
        signals[name] = Signal.from_blocks(blocks, kind, Fraction(rate), samples, **facts)
    started = head["started"] and datetime.fromisoformat(head["started"])
    head.update(signals=signals, started=started)
    return Recording(**head)


@cache
def _reader() -> str:
    return digest(FORMAT, code_fingerprint("recordings"))


def load_trial(trial: Trial, use_cache: bool = True) -> Recording:
    """Load a trial, from the cache if neither its files nor the readers have changed."""
    return load_with_checksum(trial, use_cache)[0]


def load_with_checksum(trial: Trial, use_cache: bool) -> tuple[Recording, int]:
    """Load a trial, and return it with a CRC of its samples other than those ON_DEMAND.

    For a recording that is too long to hold, the number of samples takes the CRC's place.
    """
    fingerprint = trial_fingerprint(trial) if use_cache else None
    # Named without the files' times, so that a changed file replaces its old entry.
    path = cache_folder("recordings") / fingerprint[:32] if fingerprint else None
    mark, parse = f"{fingerprint}{_reader()}".encode(), trial.load
    if (found := _read(path, mark)) is None:
        parsed = trial.load()
        counts = (s.samples for s in parsed.signals.values() if s.kind not in ON_DEMAND)
        if (count := sum(counts)) > MAX_SAMPLES:
            return parsed, count
        found, parse = _keep(path, mark, parsed, ON_DEMAND), lambda: parsed
    signals = found[0].signals
    for position, (name, signal) in enumerate(signals.items()):
        if signal.kind in ON_DEMAND:
            own = path and path.with_suffix(f".{position}")
            blocks = cache(partial(_blocks_of, name, own, mark, parse))
            facts = {fact: getattr(signal, fact) for fact in _FACTS}
            signals[name] = Signal.from_blocks(
                blocks, signal.kind, signal.rate, signal.samples, **facts
            )
    return found


def checksum_for(graph: Graph, recording: Recording, checksum: int) -> int:
    """Extend a recording's checksum over the signals ON_DEMAND that a graph takes."""
    taken = ON_DEMAND.intersection(sensor.kind for sensor in graph.inputs.values())
    for signal in (signal for signal in recording.signals.values() if signal.kind in taken):
        for _, values in signal.blocks():
            checksum = zlib.crc32(values.tobytes(), checksum)
    return checksum


def _blocks_of(
    name: str, path: Path | None, mark: bytes, parse: Callable[[], Recording]
) -> list[Block]:
    found = _read(path, mark) or _keep(path, mark, Recording({name: parse().signals[name]}))
    return list(found[0].signals[name].blocks())


def _read(path: Path | None, mark: bytes) -> tuple[Recording, int] | None:
    if path:
        with suppress(*_DAMAGED):
            content, start = path.read_bytes(), len(mark) + 4
            middle = content.index(b"\n", start) + 1
            checksum = zlib.crc32(memoryview(content)[middle:])
            if content[:start] == mark + zlib.crc32(content[start:middle], checksum).to_bytes(4):
                return decode(content, start), checksum
    return None


def _keep(
    path: Path | None, mark: bytes, recording: Recording, apart: Collection[str] = ()
) -> tuple[Recording, int]:
    # A reader may parse the file again each time that its blocks are asked for.
    held = {
        name: signal if signal.kind in apart else signal.with_blocks(list(signal.blocks()))
        for name, signal in recording.signals.items()
    }
    recording = replace(recording, signals=held)
    head, samples = _encode(recording, apart)
    checksum = zlib.crc32(samples)
    if path:
        with suppress(OSError):
            _write(path, mark + zlib.crc32(head, checksum).to_bytes(4), head, samples)
    return recording, checksum


def _write(path: Path, *pieces: bytes) -> None:
    """Write in place. A reader that meets half a file sees a wrong checksum, and parses instead."""
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)  # people's movements
    with open(path, "wb") as file:
        file.writelines(pieces)


def prune(at_once: bool = False) -> None:
    """Drop the oldest entries of a cache that has outgrown its limit, at most once an hour."""
    for purpose, limit in MAX_BYTES.items():
        folder = cache_folder(purpose)
        marker = folder / ".pruned"
        with suppress(OSError):
            lately = marker.exists() and time.time() - marker.stat().st_mtime < PRUNE_EVERY_S
            if lately and not at_once:
                continue
            marker.touch()
            entries = [(entry.stat(), entry.path) for entry in os.scandir(folder)]
            kept = 0
            for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
                kept += status.st_size
                if kept > limit:
                    os.unlink(path)
