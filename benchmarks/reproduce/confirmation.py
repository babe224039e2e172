"""Measure how the recommended detectors end an alarm, and rewrite that table in the docs."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import fallgraph as fg
from benchmarks.reproduce.spliced import (
    CLASSROOM,
    DSADS,
    FALLALLD,
    RECOVERIES,
    SISFALL,
    STAYS_DOWN,
    WALKS_AWAY,
    spliced,
)
from benchmarks.reproduce.training import data_folder, write_table
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.recordings.datasets import Trial

GRAPHS, PAGE = ("trunk", "accel"), "recommended.md"
ERCIYES = "Erciyes"
FALLS = (
    (SISFALL, "waist"),
    (FALLALLD, "waist"),
    (FALLALLD, "neck"),
    (ERCIYES, "waist"),
    (ERCIYES, "chest"),
)


def outcome(graph: fg.Graph, recording: fg.Recording) -> str | None:
    """Return the event that ends the first possible fall, or None if there is no possible fall."""
    kinds = [event.kind for event in graph.run(recording).events]
    if "possible_fall" not in kinds:
        return None
    return [*kinds, "pending"][kinds.index("possible_fall") + 1]


def caught(graphs: Sequence[fg.Graph], falls: Iterable[Trial]) -> list[Trial]:
    """Return the falls in which all the graphs find a possible fall."""
    return [fall for fall in falls if all(outcome(graph, load_trial(fall)) for graph in graphs)]


def shares_ending_in(
    kind: str, graphs: Sequence[fg.Graph], recordings: Iterable[fg.Recording]
) -> list[float]:
    """Return, for each graph, the share of the recordings whose first possible fall ends so."""
    rows = [[outcome(graph, recording) == kind for graph in graphs] for recording in recordings]
    return [sum(column) / len(rows) for column in zip(*rows, strict=True)]


def table_rows(data: Path) -> Iterator[list[str]]:
    graphs = [fg.load(f"recommended/{name}") for name in GRAPHS]

    def row(title: str, kind: str, count: int, recordings: Iterable[fg.Recording]) -> list[str]:
        shares = shares_ending_in(kind, graphs, recordings)
        return [title, f"{count:,}", f"`{kind}`", *(f"{100 * share:.1f}" for share in shares)]

    trials = {place: fg.open_dataset(data / place[0], place[1]).trials for place in FALLS}
    falls = [trial for own in trials.values() for trial in own if trial.is_fall]
    down = caught(graphs, (fall for fall in falls if fall.activity not in RECOVERIES))
    for kind, endings in (("fall", STAYS_DOWN), ("recovery", WALKS_AWAY)):
        for ending in endings:
            yield row(ending, kind, len(down), (spliced(fall, ending, data) for fall in down))
    for worn in ("waist", "chest"):
        up = caught(graphs, (t for t in trials[ERCIYES, worn] if t.activity in RECOVERIES))
        title = f"stands up (Erciyes, {worn}, as recorded)"
        yield row(title, "recovery", len(up), map(load_trial, up))


def main() -> None:
    data = data_folder("confirmation", __doc__, (SISFALL, FALLALLD, ERCIYES, DSADS, CLASSROOM))
    heads = ("the wearer", "falls", "right end", *(f"`{name}`, %" for name in GRAPHS))
    write_table(PAGE, "confirmation", heads, table_rows(data))


if __name__ == "__main__":
    main()
