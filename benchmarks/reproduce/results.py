"""Rebuild the tables of docs/validation/results.md.

They score every shipped graph on every data set that has its sensors, and the published graphs
again as tuned. After an interruption, only Sun's training is repeated.
"""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import fallgraph as fg
from benchmarks.reproduce.pages import VALIDATION, data_parser, replace_table
from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.scoring.metrics import WAKING_HOURS
from fallgraph.evaluation.scoring.outcomes import FIRST
from fallgraph.evaluation.scoring.scores import Score, dataset_title, held_out_record
from fallgraph.evaluation.scoring.text import daily_rate, figure, with_interval
from fallgraph.evaluation.tuning.tuner import Tuning
from fallgraph.nodes.models import Model
from fallgraph.recordings.table_output import markdown_table
from fallgraph.runtime.language.catalog import shipped_graphs

Place = tuple[str, str]  # a data set's folder, and where the sensor was worn

PAGE = VALIDATION / "results.md"
SISFALL, UMAFALL = ("SisFall_dataset", "waist"), ("UMAFall", "waist")
TUNED_ON = (SISFALL, ("FallAllD", "waist"), ("FallAllD", "neck"), UMAFALL)
FALLS = (*TUNED_ON, ("UMAFall", "chest"), ("Erciyes", "waist"), ("Erciyes", "chest"))
HOURS = (
    *((name, "waist") for name in ("HAPT", "HAR70", "HARTH")),
    *((name, "chest") for name in ("Casale", "DSADS")),
    *((name, "waist") for name in ("LMU_shirt", "LMU_belt")),
)
WRIST = "recommended/wrist"  # these data are from the trunk, so it has a page of its own
BUDGET = 300
VELOCITY = "bourke2010/velocity_impact_posture"
STRICT = "sensitivity at 99.5 % specificity"
LEVELS_AND_SPAN = ("impact_level", "velocity_level", "velocity_span")
# Other ways to tune: a graph, a data set, how the table names the way, and the options of `tune`.
OTHER_WAYS: tuple[tuple[str, Place, str, dict[str, Any]], ...] = (
    (VELOCITY, SISFALL, STRICT, {"aim": STRICT, "only": LEVELS_AND_SPAN}),
    (VELOCITY, SISFALL, STRICT, {"aim": STRICT}),
    ("bourke2010/impact", SISFALL, "Bourke's rule", {"method": "bourke"}),
    ("bourke2010/impact_posture", SISFALL, "Bourke's rule", {"method": "bourke"}),
    ("jeon2012/impact", UMAFALL, "Jeon's rule", {"method": "jeon"}),
    ("jeon2012/difference", UMAFALL, "Jeon's rule", {"method": "jeon"}),
)
SHARES = ("sensitivity", "specificity")
NONE, FITTED = "\N{EN DASH}", "fitted"


def _figures(score: Score) -> Mapping[str, Any]:
    """Return the score's figures. For people that the graph was fitted on, return the cross-
    validation that its file records."""
    if not score.fitted_subjects:
        return held_out_record(score)
    here = (score.dataset.name, score.dataset.worn)
    entries = score.graph.document["fitted"]
    records = [e.get("score", {}) for e in entries if (e["data"], e.get("worn", "waist")) == here]
    if not records or records[-1].get("held_out") != "true":
        return {}
    return {key: json.loads(text) for key, text in records[-1].items() if isinstance(text, str)}


def _marks(scores: Sequence[Score]) -> str:
    first_stage = any(FIRST in score.scored_events for score in scores)
    return " ¹" * first_stage + " ²" * any(score.fitted_subjects for score in scores)


def _pair(score: Score | None) -> str:
    if score is None:
        return NONE
    figures, sizes = _figures(score), (score.tp + score.fn, score.tn + score.fp)
    shares = " / ".join(
        figure(name, round(figures[name] * size) / size)  # not rounded twice
        for name, size in zip(SHARES, sizes, strict=True)
        if name in figures
    )
    return shares + _marks([score]) if shares else FITTED


def _total(scores: Sequence[Score], name: str = "false_alarms") -> object:
    counts = [_figures(score).get(name) for score in scores]
    if None in counts:
        return FITTED if any(score.fitted_subjects for score in scores) else NONE
    return f"{sum(counts):,}" + " ²" * any(score.fitted_subjects for score in scores)


def _daily(scores: Sequence[Score]) -> str:
    if not any(score.fitted_subjects for score in scores):
        return daily_rate(scores)
    counts = [_figures(score).get("false_alarms") for score in scores]
    if None in counts:
        return FITTED
    rate = WAKING_HOURS * sum(counts) / sum(score.hours for score in scores)
    return figure("false_alarms_per_day", rate) + " ²"


def _lead(score: Score | None) -> str:
    if not (score and score.lead_ms):
        return NONE
    lead_ms = _figures(score).get("median_lead_ms")
    return FITTED if lead_ms is None else f"{lead_ms}{_marks([score])}"


def _values(tuning: Tuning) -> str:
    return ", ".join(f"{name} {value}" for name, value in tuning.values.items())


def _size(score: Score) -> tuple[object, ...]:
    counts = (len(score.by_subject), score.tp + score.fn, score.tn + score.fp, len(score.left_out))
    hours = f"{score.hours:.1f}" if score.counts.continuous_s else NONE
    return dataset_title(score.dataset), *(f"{n:,}" if n else NONE for n in counts), hours


class Tables:
    def __init__(self, folder: Path, names: Sequence[str], jobs: int | None) -> None:
        self.graphs, self.jobs = [fg.load(name) for name in names], jobs
        self.open = cache(lambda place: fg.open_dataset(folder / place[0], place[1]))
        self.tunings: dict[tuple[str, Place], Tuning] = {}

    def scores(
        self, graphs: Sequence[fg.Graph], places: Sequence[Place]
    ) -> dict[str, dict[Place, Score]]:
        """Score each graph on the data sets that have its sensors in most trials."""
        found: dict[str, dict[Place, Score]] = {graph.name: {} for graph in graphs}
        for place in places:
            print(dataset_title(self.open(place)), file=sys.stderr, flush=True)
            for score in fg.evaluate(graphs, self.open(place), jobs=self.jobs).results:
                if 2 * len(score.outcomes) > len(score.dataset.trials):
                    found[score.graph.name][place] = score
        return found

    def pairs(self, scores: Mapping[str, Mapping[Place, Score]], places: Sequence[Place]) -> str:
        return markdown_table(
            ("graph", *(dataset_title(self.open(place)) for place in places)),
            [(f"`{name}`", *(_pair(own.get(p)) for p in places)) for name, own in scores.items()],
        )

    def shipped(self) -> Iterator[str]:
        falls, hours = (self.scores(self.graphs, places) for places in (FALLS, HOURS))
        yield "### Sensitivity and specificity"
        yield self.pairs(falls, FALLS)
        yield "### False alarms in the hours without a fall"
        yield from self.false_alarms(hours)
        if leads := [
            (f"`{name}`", *(_lead(own.get(place)) for place in FALLS))
            for name, own in falls.items()
            if any(score.stage.is_pre_impact for score in own.values())
        ]:
            yield "### Median lead time, in ms"
            yield markdown_table(
                ("graph", *(dataset_title(self.open(place)) for place in FALLS)), leads
            )
        yield "### The data"
        every = [
            score for found in (falls, hours) for own in found.values() for score in own.values()
        ]
        fullest = (
            max((s for s in every if s.dataset is self.open(place)), key=lambda s: len(s.outcomes))
            for place in (*FALLS, *HOURS)
        )
        heads = ("data set", "people", "falls", "other trials", "left out", "continuous hours")
        yield markdown_table(heads, map(_size, fullest))

    def false_alarms(self, hours: Mapping[str, Mapping[Place, Score]]) -> Iterator[str]:
        rows = [
            (
                f"`{name}`",
                *(_total([score]) for score in scores),
                *(_total(scores), _daily(scores), _total(scores, "first_stage_alarms")),
            )
            for name, own in hours.items()
            if len(scores := [*own.values()]) == len(HOURS)
        ]
        sums = ("all", f"a {WAKING_HOURS} h day", f"`{FIRST}`, all")
        yield markdown_table(("graph", *(name for name, _ in HOURS), *sums), rows)
        if lacking := [f"`{name}`" for name, own in hours.items() if len(own) < len(HOURS)]:
            yield f"These recordings lack a sensor that is needed by {', '.join(lacking)}."

    def tune(self, graph: fg.Graph | str, place: Place, **options: Any) -> Tuning:
        return fg.tune(graph, self.open(place), jobs=self.jobs, **options)

    def held_out(self, graph: fg.Graph, place: Place) -> Score:
        print(f"{graph.name} on {dataset_title(self.open(place))}", file=sys.stderr, flush=True)
        if any(issubclass(node.flat.kind, Model) for node in graph.plan.nodes):
            return fg.train(graph, self.open(place)).held_out[0].score
        tuning = self.tunings[graph.name, place] = self.tune(graph, place, budget=BUDGET)
        return tuning.held_out[0]

    def tuned(self) -> Iterator[str]:
        published = {g.name: g for g in self.graphs if not g.name.startswith("recommended/")}
        held_out = {
            name: {place: self.held_out(published[name], place) for place in places}
            for name, places in self.scores([*published.values()], TUNED_ON).items()
        }
        yield "### Held-out sensitivity and specificity"
        yield self.pairs(held_out, TUNED_ON)
        yield from self.carried()
        yield from self.other_ways()
        rows = [
            (f"`{name}`", dataset_title(self.open(place)), _values(tuning))
            for (name, place), tuning in self.tunings.items()
        ]
        yield "<details><summary>The tuned values, found on all subjects</summary>"
        yield markdown_table(("graph", "data", "values"), rows)
        yield "</details>"

    def carried(self) -> Iterator[str]:
        """Test the values that were tuned on SisFall on the other data sets."""
        graphs = {name: t.graph for (name, place), t in self.tunings.items() if place == SISFALL}
        found = self.scores([*graphs.values()], (UMAFALL, *HOURS))
        rows = []
        for name, own in zip(graphs, found.values(), strict=True):
            hours = [own[place] for place in HOURS if place in own]
            alarms = (_total(hours), _daily(hours)) if hours else (NONE, NONE)
            rows.append((f"`{name}`", _pair(own.get(UMAFALL)), *alarms))
        yield "### Tuned on SisFall, and tested elsewhere"
        heads = ("UMAFall (waist)", "false alarms in all the hours", f"a {WAKING_HOURS} h day")
        yield markdown_table(("graph", *heads), rows)

    def other_ways(self) -> Iterator[str]:
        rows = []
        for name, place, way, options in OTHER_WAYS:
            print(f"{name}, {way}", file=sys.stderr, flush=True)
            tuning = self.tune(name, place, **options)
            (after,) = tuning.held_out
            shares = (with_interval(after, share) for share in SHARES)
            rows.append((f"`{name}`", after.dataset.name, way, *shares, _values(tuning)))
        yield "### Other aims, and the papers' own rules"
        heads = ("graph", "data", "aim", "sensitivity, held out", "specificity, held out", "values")
        yield markdown_table(heads, rows)
        name, place, _, options = OTHER_WAYS[0]
        again = [self.tune(name, place, seed=seed, **options).held_out[0] for seed in range(1, 5)]
        figures = (f"{100 * s.sensitivity:.1f} / {100 * s.specificity:.2f}" for s in again)
        yield f"With the seeds 1 to 4, the first row gives {', '.join(figures)}."


def main() -> int:
    parser, parts = data_parser("results", __doc__), ("shipped", "tuned")
    parser.add_argument(
        "--only", choices=parts, help="one half of the page; tuning is the slow one"
    )
    arguments = parser.parse_args()
    made_with = ", ".join(f"{k} {v}" for k, v in versions().items() if k != "engine")
    try:
        names = [name for name in shipped_graphs() if name != WRIST]
        tables = Tables(arguments.data, names, arguments.jobs)
        for place in (*FALLS, *HOURS):
            tables.open(place)  # a missing one is named before any long work
        for part in [arguments.only] if arguments.only else parts:
            print(text := "\n\n".join([*getattr(tables, part)(), f"Made with {made_with}."]))
            replace_table(PAGE, part, text)
    except fg.FallgraphError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
