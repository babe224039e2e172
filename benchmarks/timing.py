"""Times contenders in turn, and reports the results as rows."""

import gc
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fallgraph as fg
from fallgraph.runtime.results import Event

Found = list[tuple[str, int]]
# Contenders stop looking ahead at different points, so the events of the last seconds may differ.
UNCOMPARED_TAIL_S = 90


class BenchmarkError(Exception):
    """Raised when a benchmark cannot give a fair figure."""


@dataclass(frozen=True)
class Row:
    measure: str
    measured: str
    target: str = ""
    met: bool | None = None
    basis: str = ""  # the times behind the ratio


def load_for_batch(source: str | Path) -> fg.Graph:
    """Load a graph with its block loop ready, which a short process would not wait for."""
    graph = fg.load(source)
    if blocks := graph.kernel().blocks:
        blocks.load()
    return graph


def race(
    contenders: Mapping[str, Callable[[], Any]],
    rounds: int,
    clock: Callable[[], float] = time.process_time,
    warm_up: bool = False,
) -> dict[str, float]:
    """Return each contender's best seconds. They take turns, so that all meet the same noise."""
    if warm_up:
        for contender in contenders.values():
            contender()
    best = dict.fromkeys(contenders, math.inf)
    for _ in range(rounds):
        for name, contender in contenders.items():
            gc.collect()
            start = clock()
            contender()
            best[name] = min(best[name], clock() - start)
    return best


def as_found(events: Iterable[Event], rate_hz: float) -> Found:
    return [(event.kind, round(event.time_s * rate_hz)) for event in events]


def check_same(found: Mapping[str, Found], samples: int, rate_hz: float) -> int:
    """Check that all give the first contender's events, to the sample, and return their count."""
    end = samples - UNCOMPARED_TAIL_S * rate_hz
    sets = {name: sorted(e for e in events if e[1] < end) for name, events in found.items()}
    (first, expected), *others = sets.items()
    if not expected:
        raise BenchmarkError(f"{first} finds no event, so nothing is compared. Use more data.")
    for name, events in others:
        if events != expected:
            odd = sorted(set(events) ^ set(expected), key=lambda event: event[1])
            raise BenchmarkError(
                f"{name} gives {len(events)} events and {first} {len(expected)}; only one of them "
                f"has {odd[:3]}. If the graph has changed, change benchmarks/rivals with it."
            )
    return len(expected)


def duration(seconds: float) -> str:
    unit, size = next(
        ((u, size) for u, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= size),
        ("ns", 1e-9),
    )
    return f"{_rounded(seconds / size)} {unit}"


def _rounded(value: float) -> str:
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"


def faster(measure: str, ours_s: float, theirs_s: float, least: float | None, per: str = "") -> Row:
    ratio = theirs_s / ours_s
    return Row(
        measure,
        f"{_rounded(ratio)} times as fast",
        f"at least {least:g}" if least else "",
        ratio >= least if least else None,
        f"{duration(ours_s)} against {duration(theirs_s)} {per}".strip(),
    )


def slower(measure: str, ours_s: float, theirs_s: float, most: float | None, per: str = "") -> Row:
    ratio = ours_s / theirs_s
    return Row(
        measure,
        f"{_rounded(ratio)} times the time",
        f"at most {most:g}" if most else "",
        ratio <= most if most else None,
        f"{duration(ours_s)} against {duration(theirs_s)} {per}".strip(),
    )
