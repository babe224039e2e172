"""The options of the commands that work on data sets. Import nothing heavy here."""

import itertools
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fallgraph.cli.common import notice, parse_settings
from fallgraph.recordings.errors import FallgraphError

if TYPE_CHECKING:
    from fallgraph.runtime.graph import Graph

LOG_EVERY_S = 10
MAX_SWEEP = 100


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


GraphsArgument = Annotated[
    list[str], typer.Argument(metavar="GRAPH...", help="Shipped names, or YAML files.")
]
DataOption = Annotated[
    list[Path], _option("--data", "PATH", "A data set's folder or zip. Repeat it for more.")
]
TestOption = Annotated[
    list[Path] | None, _option("--test", "PATH", "Another data set, which only scores the result.")
]
WornOption = Annotated[
    str | None,
    _option("--worn", "PLACE", "Which sensor to take. Default: the graph's own, or the waist."),
]
PlacesOption = Annotated[
    list[str] | None,
    _option("--worn", "PLACE", "Which sensors: waist,chest. Default: the graph's, or the waist."),
]
SubjectOption = Annotated[
    list[str] | None, _option("--subject", "NAME", "Only these people: SA01,SA02 or 'SE*'.")
]
ActivityOption = Annotated[
    list[str] | None, _option("--activity", "NAME", "Only these activities: F01,D03 or 'F*'.")
]
FallsOption = Annotated[
    list[str] | None,
    _option("--falls", "TEXT", "The annotations that are falls: 'fall*,trip'. Default: fall."),
]
IgnoreOption = Annotated[
    list[str] | None,
    _option("--ignore", "TEXT", "Annotations whose time is not scored: 'off body'."),
]
TierOption = Annotated[
    list[str] | None, _option("--tier", "NAME", "Take only these tiers of the annotations.")
]
AnnotationsUnitOption = Annotated[
    str | None,
    _option("--annotations-unit", "UNIT", "Of the annotations' times: s, ms, samples, '25 Hz'."),
]
AnnotationsColumnOption = Annotated[
    str | None, _option("--annotations-column", "COLUMN", "The column that holds the labels.")
]
AnnotationsOffsetOption = Annotated[
    str, _option("--annotations-offset", "TIME", "Add this to the annotations' times.")
]
SignalOption = Annotated[
    str | None, _option("--signal", "NAME", "Score this flag or label by sample, and no events.")
]
EventOption = Annotated[
    list[str] | None,
    _option("--event", "KIND", "The kind of event that is an alarm. Default: falling, or fall."),
]
ToleranceOption = Annotated[
    str, _option("--tolerance", "TIME", "How near a labelled fall an alarm must be dated.")
]
LeastLeadOption = Annotated[
    str, _option("--least-lead", "TIME", "How long before the impact `falling` must be decided.")
]
FoldsOption = Annotated[int, _option("--folds", "N", "Folds by subject.")]
HoldOutOption = Annotated[
    str, _option("--hold-out", "WHAT", "What each fold leaves out: subjects, or whole datasets.")
]
SeedOption = Annotated[int, _option("--seed", "N", "For all that is drawn at random.")]
ReportOption = Annotated[
    Path | None, _option("--report", "FILE.html", "Write a self-contained page.")
]
SensorOption = Annotated[
    list[str] | None,
    _option(
        "--sensor",
        "'INPUT: KEY=VALUE, ...'",
        "In fixed precision, one input's unit, range, up and forward.",
    ),
]
JobsOption = Annotated[int | None, _option("--jobs", "N", "Cores to use. Default: all.")]
SchedulerOption = Annotated[
    str | None, _option("--scheduler", "ADDRESS", "Run on this Dask cluster.")
]
NoCacheOption = Annotated[
    bool, typer.Option("--no-cache", help="Parse and run everything again, and keep nothing.")
]


def load_graphs(
    names: list[str], settings: list[str] | None, nodes: list[Path] | None
) -> list["Graph"]:
    """Load graphs, and give each --set to those with that parameter. Several values sweep it."""
    from fallgraph.runtime.graph import load

    changes = {key: _values(key, text) for key, text in parse_settings(settings).items()}
    if (count := math.prod(map(len, changes.values()))) > MAX_SWEEP:
        raise FallgraphError(
            f"--set asks for {count} settings. Give at most {MAX_SWEEP}, or use fallgraph tune."
        )
    graphs = [load(name, nodes=nodes or ()) for name in dict.fromkeys(names)]
    for key in changes:
        if not any(graph.key_for(key) for graph in graphs):
            hints = dict.fromkeys(graph.unknown_key(key) for graph in graphs)
            hint = next(
                (x for x in hints if not x.startswith(("Choose", "There"))), " ".join(hints)
            )
            raise FallgraphError(f"No graph here has a parameter '{key}'. {hint}")
    found = [
        graph.with_params(dict(zip(keys, values, strict=True)))
        for graph in graphs
        for keys in [[key for key in changes if graph.key_for(key)]]
        for values in itertools.product(*(changes[key] for key in keys))
    ]
    for key in changes:
        if without := dict.fromkeys(x.name for x in found if x.key_for(key) not in x.params):
            notice(f"--set {key} changes nothing in {', '.join(without)}.")
    return found


def _values(key: str, text: str) -> list[str]:
    if text.startswith(("[", "{")) or os.path.exists(text):
        return [text]
    if re.fullmatch(r"[-+]?\d+,\d+ ?[^\d\s.,][^,]*", text):
        raise FallgraphError(
            f"--set {key}={text} could be one value or two. Write a decimal point, or for a sweep "
            "give each value its unit."
        )
    return list(dict.fromkeys(value.strip() for value in text.split(",")))


def parse_sensors(texts: list[str]) -> dict[str, dict[str, Any]]:
    sensors: dict[str, dict[str, Any]] = {}
    for text in texts:
        name, _, facts = text.partition(":")
        for key, _, value in (fact.partition("=") for fact in facts.split(",")):
            if not value.strip():
                raise FallgraphError(
                    f"Cannot read --sensor '{text}'. "
                    "Write it like 'gyro: unit=1/16 deg/s, range=2000'."
                )
            sensors.setdefault(name.strip(), {})[key.strip()] = value.strip()
    return sensors


def seconds(text: str, flag: str = "--tolerance") -> float:
    from fallgraph.recordings.units import quantity, split_quantity

    try:
        number, unit = split_quantity(text)
        return float(quantity(text, "s") if unit else number)
    except FallgraphError as error:
        raise FallgraphError(f"{flag} {text[:80]}: {error}") from error


@contextmanager
def resumable(cached: bool) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        notice("Stopped." + (" The same command goes on from here." if cached else ""))
        raise typer.Exit(130) from None


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and elsewhere a line now and then.

    It starts no thread, so that workers can fork.
    """
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > LOG_EVERY_S:
                last = time.monotonic()
                print(f"{what}: {done} of {total}", file=sys.stderr)

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), auto_refresh=False, transient=True) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total, refresh=True)
