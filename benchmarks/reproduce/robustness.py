"""Rebuild the tables of docs/validation/robustness.md.

They hold `stress` on the recommended graphs, and the faults of a live sender, which only the
`stream` command meets.
"""

import io
import json
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import fallgraph as fg
from benchmarks.reproduce.pages import VALIDATION, data_parser, replace_table
from fallgraph.cli.live.monitor import Monitor
from fallgraph.evaluation.scoring.lead import highest_peak_s
from fallgraph.evaluation.scoring.text import figure
from fallgraph.evaluation.stress.conditions import CLEAN, LYING_AFTER_S
from fallgraph.evaluation.stress.results import StressRow
from fallgraph.evaluation.stress.runner import SPLICED_S, Stressed
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.reading.options import Options, Request
from fallgraph.recordings.table_output import markdown_table

PAGE = VALIDATION / "robustness.md"
GRAPHS = ("recommended/accel", "recommended/trunk")
WITH_BAROMETER = ("recommended/accel_baro", "recommended/trunk_baro")
LOSSES = ("dropout", "long_dropout", "stop", "early_dropout", "packet_loss")
SLEEP_SETS = (
    ("SisFall_dataset", "waist"),
    ("FallAllD", "waist"),
    ("FallAllD", "neck"),
    ("UMAFall", "waist"),
    ("UMAFall", "chest"),
    ("Erciyes", "waist"),
    ("Erciyes", "chest"),
    ("HAPT", "waist"),
)
STALL_S, RESTART_S, STALL_AFTER_S = 1.0, 2.0, 1.0
LIVE_OUTCOMES = {
    "whole": "End in `fall`, with no fault",
    "stall": f"Give the same events after a {STALL_S:g} s stall that loses no row",
    "restart": f"End in `fall` across a restart with `--state` that loses {RESTART_S:g} s",
}
REQUEST = Request(Options(up="z"))


def _shares(row: StressRow) -> str:
    return " / ".join(figure(n, getattr(row.score, n)) for n in ("sensitivity", "specificity"))


def _stress_table(graphs: Sequence[str], data: Path, cell: Any = _shares, **options: Any) -> str:
    tables = fg.stress(graphs, data, **options).tables
    rows = (
        (f"`{same[0].condition.name}`", same[0].condition.description, *map(cell, same))
        for same in zip(*(each.rows for each in tables), strict=True)
    )
    return markdown_table(("condition", "fault", *(f"`{name}`" for name in graphs)), rows)


def losses(folder: Path, jobs: int | None) -> str:
    return _stress_table(GRAPHS, folder / "SisFall_dataset", only=LOSSES, confirm=True, jobs=jobs)


def sleep(folder: Path, jobs: int | None) -> str:
    rows = []
    for name, worn in SLEEP_SETS:
        options: dict[str, Any] = {"only": "wake_on_motion", "confirm": True, "jobs": jobs}
        tables = fg.stress(GRAPHS, folder / name, worn=worn, **options).tables
        counts = [(table.rows[1].same, len(table.rows[1].score.outcomes)) for table in tables]
        cells = (f"{round(same * count):,} of {count:,}" for same, count in counts)
        rows.append((name.removesuffix("_dataset"), worn, *cells))
    return markdown_table(("data", "worn", *(f"`{name}`" for name in GRAPHS)), rows)


def sisfall(folder: Path, jobs: int | None) -> str:
    return _stress_table(GRAPHS, folder / "SisFall_dataset", jobs=jobs)


def umafall(folder: Path, jobs: int | None) -> str:
    return _stress_table(GRAPHS, folder / "UMAFall", jobs=jobs)


def hapt(folder: Path, jobs: int | None) -> str:
    return _stress_table(GRAPHS, folder / "HAPT", lambda row: row.score.false_alarms, jobs=jobs)


def barometer(folder: Path, jobs: int | None) -> str:
    only = ("dead_pressure", "dead_pressure_frozen")
    return _stress_table(WITH_BAROMETER, folder / "FallAllD", only=only, worn="neck", jobs=jobs)


class Sender:
    """Holds a fall and its spliced lying, as the text that `fallgraph stream` would be sent."""

    def __init__(self, trial: Trial) -> None:
        recording = Stressed(CLEAN, 0, SPLICED_S, ("acceleration",))(trial, trial.load())
        signal = recording.signals["accel"]
        self.impact_s, self._rate_hz = highest_peak_s(recording) or 0.0, signal.rate_hz
        times_s = np.arange(len(signal.values)) / signal.rate_hz
        rows = pl.DataFrame(np.c_[times_s, signal.values], ["time_s", "ax_g", "ay_g", "az_g"])
        self._head, *self._lines = rows.write_csv(float_precision=4).encode().splitlines(True)

    def rows(self, start_s: float = 0, stop_s: float = 1e6) -> bytes:
        lines = self._lines[round(start_s * self._rate_hz) : round(stop_s * self._rate_hz)]
        return self._head * (start_s == 0) + b"".join(lines)


def _events(graph: fg.Graph, *runs: Sequence[tuple[bytes, float]]) -> list[dict[str, Any]]:
    """Return the events that `stream` prints. Each run stands for one process, and lists the bytes
    that it is sent with their times by the wall clock."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        redirect_stdout(io.StringIO()) as printed,
        redirect_stderr(io.StringIO()),
    ):
        for pieces in runs:
            monitor = Monitor(graph, REQUEST, Path(scratch, "state") if len(runs) > 1 else None)
            for piece, now_s in pieces:
                monitor.take(piece, now_s)
            monitor.finish()
    return [json.loads(line) for line in printed.getvalue().splitlines()]


def _live_outcomes(graph: fg.Graph, sender: Sender) -> Iterator[str]:
    whole = _events(graph, [(sender.rows(), 0)])
    at_s = sender.impact_s + STALL_AFTER_S
    waiting = [(b"", at_s + share * STALL_S) for share in np.linspace(0.1, 1, 10).tolist()]
    late = [(sender.rows(0, at_s), at_s), *waiting, (sender.rows(at_s), at_s + STALL_S)]
    at_s = sender.impact_s + LYING_AFTER_S
    restarted = _events(graph, [(sender.rows(0, at_s), 0)], [(sender.rows(at_s + RESTART_S), 0)])
    if any(event["kind"] == "fall" for event in whole):
        yield "whole"
    if _events(graph, late) == whole:
        yield "stall"
    if any(event["kind"] == "fall" for event in restarted):
        yield "restart"


def live(folder: Path, jobs: int | None) -> str:
    falls = [t for t in fg.open_dataset(folder / "SisFall_dataset").trials if t.is_fall]
    counts = {fg.load(name): Counter[str]() for name in GRAPHS}
    for sender in map(Sender, falls):
        for graph, own in counts.items():
            own.update(_live_outcomes(graph, sender))
    rows = (
        (text, *(f"{own[name]:,}" for own in counts.values()))
        for name, text in LIVE_OUTCOMES.items()
    )
    return markdown_table((f"of {len(falls):,} falls", *(f"`{name}`" for name in GRAPHS)), rows)


def main() -> int:
    parts = {
        part.__name__: part for part in (sleep, losses, live, sisfall, umafall, hapt, barometer)
    }
    parser = data_parser("robustness", __doc__)
    parser.add_argument("--only", choices=parts, action="append", help="a table; default all")
    arguments = parser.parse_args()
    try:
        for name in arguments.only or parts:
            print(text := parts[name](arguments.data, arguments.jobs), end="\n\n", flush=True)
            replace_table(PAGE, name, text)
    except fg.FallgraphError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
