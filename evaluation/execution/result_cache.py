"""Finished work, kept on disk as it comes, so that an interrupted command resumes."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from fallgraph.evaluation.fingerprints import digest, versions
from fallgraph.evaluation.scoring.outcomes import TrialResult
from fallgraph.recordings.files import cache_folder
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event, Fault, Gaps, Pending, Usage

FORMAT = 4
Packed = list[Any]  # a Result in JSON's types, which is also how workers send it


def pack(result: TrialResult, checksum: int) -> Packed:
    return [
        [
            [e.kind, e.time_s, e.decided_s, e.details, e.time and e.time.isoformat(), e.blind_s]
            for e in result.events
        ],
        [[pending.kind, pending.time_s] for pending in result.pending],
        list(vars(result.gaps).values()),
        {name: list(vars(usage).values()) for name, usage in result.usage.items()},
        result.notices,
        result.duration_s,
        checksum,
        result.peak_s,
        [list(vars(fault).values()) for fault in result.faults],
        result.unjudged_s,
    ]


def unpack(packed: Packed) -> TrialResult:
    events, pending, gaps, usage, notices, duration_s, checksum, peak_s, faults, unjudged_s = packed
    return TrialResult(
        [
            Event(kind, time_s, decided_s, details, time and datetime.fromisoformat(time), blind_s)
            for kind, time_s, decided_s, details, time, blind_s in events
        ],
        [Pending(*entry) for entry in pending],
        Gaps(*gaps),
        {name: Usage(*counted) for name, counted in usage.items()},
        {},
        notices,
        duration_s,
        faults=[Fault(*entry) for entry in faults],
        unjudged_s=unjudged_s,
        checksum=checksum,
        peak_s=peak_s,
    )


def _own_nodes_key(graph: Graph) -> list[Any] | None:
    """Identify users' nodes by their generated code, since their files may import others."""
    if all(node.flat.kind.__module__.startswith("fallgraph.") for node in graph.plan.nodes):
        return []
    kernel = graph.kernel()
    if kernel.program.untranslated:
        return None
    records = (kernel.layout.fill(storage, graph.setups) for storage in ("state", "constant"))
    return [kernel.source, *(hashlib.sha256(np.asarray(r).tobytes()).hexdigest() for r in records)]


def graph_key(graph: Graph) -> str | None:
    """Hash all that a graph's runs depend on. Return None if a change might not show."""
    own = _own_nodes_key(graph)
    # A height that was set, even to its default, is no longer taken from the wearer.
    known = (FORMAT, versions(), graph.fingerprint, graph.name, graph.height_params, own)
    return None if own is None else digest(*known)


class ResultStore:
    """A table that grows on disk, a line at a time. With a None in its key it keeps nothing."""

    def __init__(self, *key: object) -> None:
        self.entries: dict[str, Any] = {}
        self.path = None if None in key else cache_folder("results") / digest(*key)
        if self.path:
            with suppress(OSError, ValueError):
                for line in self.path.read_bytes().split(b"\n"):
                    if line[:8] == b"%08x" % zlib.crc32(line[8:]):  # else a kill cut it short
                        self.entries.update(json.loads(line[8:]))

    def add(self, entries: Mapping[str, Any]) -> None:
        self.entries.update(entries)
        if self.path and entries:
            line = json.dumps(entries).encode()
            with suppress(OSError):
                self.path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
                with open(self.path, "ab", buffering=0) as file:
                    file.write(b"\n%08x%s" % (zlib.crc32(line), line))
