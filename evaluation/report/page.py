"""An evaluation as one HTML page. The templates escape all text."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fallgraph.evaluation.energy.power import TABLE_HEADS, table_rows
from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.explaining.words import one_line
from fallgraph.evaluation.fingerprints import versions
from fallgraph.evaluation.pictures.drawing import MAX_DRAWN_NODES, draw_graph
from fallgraph.evaluation.report.cases import Case, Cases, by_outcome, chosen_cases, explain_cases
from fallgraph.evaluation.report.roc import PASSES, Roc, has_both_sides, rocs
from fallgraph.evaluation.scoring.compare import PairedTest
from fallgraph.evaluation.scoring.groups import Group
from fallgraph.evaluation.scoring.lead import MOST_LEAD_S
from fallgraph.evaluation.scoring.metrics import RATES, WAKING_HOURS
from fallgraph.evaluation.scoring.results import Evaluation
from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.evaluation.scoring.text import adjustment_note, daily_rate, figure, stage_label
from fallgraph.evaluation.scoring.tradeoff import TradeOff
from fallgraph.recordings.datasets import Dataset, Trial
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph

MAX_ROWS = 300  # of any one table
MAX_TEXT = 1500
COLOURS = 8  # in the style sheet; further graphs repeat them with dashes
FLOORS = (0.9, 0.8, 0.5, 0)  # where an axis of shares may begin
RATE_TICKS = (0, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 100_000, 1_000_000)


@dataclass(frozen=True)
class Section:
    """All that the page says of one data set."""

    dataset: Dataset
    scores: list[Score]  # those that ran on any trial
    unscored: list[Score]
    pairs: list[PairedTest]
    rocs: list[Roc]

    @property
    def people(self) -> int:
        return len({trial.subject for trial in self.dataset.trials})

    @property
    def leader(self) -> Score | None:
        firsts = [pair.first for pair in self.pairs]
        return max(firsts, key=firsts.count, default=next(iter(self.scores), None))

    @property
    def notes(self) -> list[tuple[str, list[str]]]:
        """Return each note once, with the graphs that it is about unless it is about all."""
        return self._once([(s, [*self.dataset.notices, *s.notes]) for s in self.scores])

    @property
    def left_out(self) -> list[tuple[Any, list[str]]]:
        everyone = [*self.scores, *self.unscored]
        return self._once([(s, [(e.name, e.reason) for e in s.left_out]) for s in everyone])

    @staticmethod
    def _once(said: Sequence[tuple[Score, Sequence[Any]]]) -> list[tuple[Any, list[str]]]:
        about: dict[Any, dict[Score, str]] = {}
        for score, items in said:
            for item in items:
                about.setdefault(item, {})[score] = score.graph.name
        return [(k, [*v.values()] if len(v) < len(said) else []) for k, v in about.items()]

    def groups(self, by: str) -> list[tuple[Group, list[Group | None]]]:
        """Return a row for each activity or subject, with a cell for each score."""
        columns = [{g.name: g for g in getattr(score, f"by_{by}")} for score in self.scores]
        rows = {name: group for column in columns for name, group in column.items()}
        return [(rows[name], [column.get(name) for column in columns]) for name in sorted(rows)]

    def floor(self, measure: str) -> float:
        """Return where the bars of a measure begin."""
        lows = [min(s.interval(measure) or [getattr(s, measure) or 0]) for s in self.scores]
        return _floor(lows)


def _floor(shares: Sequence[float]) -> float:
    return next(floor for floor in FLOORS if floor <= max(min(shares, default=0), 0))


def _tradeoff_axes(tradeoffs: Sequence[TradeOff]) -> tuple[float, list[int]]:
    """Return the least sensitivity that the chart shows, and its ticks of false alarms a day."""
    points = [point for each in tradeoffs for point in (*each.points, each.own)]
    most = max(max(point.costs[:2]) for point in points)
    count = max(3, sum(tick < most for tick in RATE_TICKS) + 1)
    return _floor([point.sensitivity for point in points]), list(RATE_TICKS[:count])


def render(
    evaluation: Evaluation,
    jobs: int | None = None,
    cache: bool = True,
    progress: Callable[[int, int], None] | None = None,
    stress: Any = None,
) -> str:
    scores = [score for score in evaluation.results if score.outcomes]
    cases = chosen_cases(scores)
    swept = {id(o.trial) for score in scores if has_both_sides(score) for o in score.outcomes}
    done, total = 0, PASSES * len(swept) + sum(len(by_outcome(both)) for both in cases.values())

    def load(trial: Trial) -> Recording:
        nonlocal done
        done += 1
        if progress and done % 20 == 1:
            progress(done, total)
        return load_trial(trial, cache)

    sections = []
    for dataset in evaluation.datasets:
        scored = [score for score in evaluation.on(dataset) if score.outcomes]
        unscored = [score for score in evaluation.on(dataset) if not score.outcomes]
        pairs = [pair for pair in evaluation.comparisons if pair.first.dataset is dataset]
        sections.append(Section(dataset, scored, unscored, pairs, rocs(scored, load, jobs)))
    explain_cases(cases, load)
    firsts = _first_cases(cases)
    graphs = list(dict.fromkeys(score.graph for score in evaluation.results))
    tradeoffs = evaluation.tradeoffs
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if _is_safe(value) else one_line(value, MAX_TEXT),
    )
    environment.globals.update(
        adjustment_note=adjustment_note,
        daily_rate=daily_rate,
        dataset_title=dataset_title,
        energy_rows=table_rows,
        is_graph=lambda detector: isinstance(detector, Graph),
        log=math.log1p,
        drawing=_drawing,
        figure=figure,
        stage_label=stage_label,
        counted=_counted,
        firsts=firsts,
        anchors={case: f"case-{n}" for n, case in enumerate(firsts.values(), 1)},
        sqrt=math.sqrt,
        path=Markup,  # for shapes made of our own numbers, which may be long
        colour=lambda graph: _colour(graphs.index(graph)),
        MAX_ROWS=MAX_ROWS,
        RATES=RATES,
        ENERGY_HEADS=TABLE_HEADS,
        MOST_LEAD_S=MOST_LEAD_S,
        WAKING_HOURS=WAKING_HOURS,
    )
    return environment.get_template("page.html").render(
        sections=sections,
        graphs=graphs,
        cases=cases,
        stress=stress,
        all_hours=_all_hours(scores),
        tradeoffs=tradeoffs,
        tradeoff_axes=tradeoffs and _tradeoff_axes(tradeoffs),
        versions=versions(),
    )


def _all_hours(scores: Sequence[Score]) -> list[list[Score]]:
    """Return each graph's scores with continuous recordings, if several data sets have those."""
    by_name: dict[str, list[Score]] = {}
    for score in (score for score in scores if score.counts.continuous_s):
        by_name.setdefault(score.graph.name, []).append(score)
    return list(by_name.values()) if any(len(own) > 1 for own in by_name.values()) else []


def _first_cases(cases: dict[Score, tuple[Cases, Cases]]) -> dict[tuple[Score, str], Case]:
    """Return the case that each cell of the table by activity links to."""
    firsts: dict[tuple[Score, str], Case] = {}
    for score, (misses, alarms) in cases.items():
        for case in (*misses.shown, *alarms.shown):
            firsts.setdefault((score, case.event.activity), case)
    return firsts


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _is_safe(value: object) -> bool:
    return isinstance(value, Markup) or not isinstance(value, str)


def _colour(position: int) -> str:
    return f"c{position % COLOURS}" + (" again" if position // COLOURS % 2 else "")


def _drawing(graph: Graph) -> Markup | None:
    return Markup(draw_graph(graph)) if len(graph.live_nodes) <= MAX_DRAWN_NODES else None
