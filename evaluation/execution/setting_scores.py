"""The counts of many settings, by person. Those that are on disk are not counted again."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np

from fallgraph.evaluation.execution.recording_cache import load_trial
from fallgraph.evaluation.execution.result_cache import ResultStore, graph_key
from fallgraph.evaluation.execution.sweeps import Settings, SweepCounter
from fallgraph.evaluation.fingerprints import code_fingerprint, digest, trial_fingerprint
from fallgraph.evaluation.scoring.folds import Person
from fallgraph.evaluation.scoring.metrics import ConfusionCounts, CountArray
from fallgraph.evaluation.scoring.scores import Score
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.document import map_texts

if TYPE_CHECKING:
    from fallgraph.evaluation.execution.cluster import Cluster

_SCORING_CODE = ("evaluation.execution.sweeps", "evaluation.scoring")
_SECONDS = [ConfusionCounts._fields.index(name) for name in ("continuous_s", "trial_s")]


def people_of(scores: Iterable[Score]) -> list[Person]:
    return sorted({(s.dataset.name, group.name) for s in scores for group in s.by_subject})


def _wiring(graph: Graph) -> str:
    """Hash which parameter sets what, since two of equal value can swap within a fingerprint."""
    return digest(
        [(n.name, map_texts(n.flat.settings, lambda t: str(t.formula))) for n in graph.plan.nodes]
    )


def _store(graph: Graph, score: Score) -> ResultStore:
    fingerprints = [trial_fingerprint(outcome.trial) for outcome in score.outcomes]
    kinds = [score.stage.of(outcome.trial) for outcome in score.outcomes]
    rule = (kinds, float(score.tolerance_s), score.stage.least_lead_s)
    data = None if None in fingerprints else digest(fingerprints, score.data_fingerprint, rule)
    return ResultStore(graph_key(graph), _wiring(graph), data, code_fingerprint(*_SCORING_CODE))


class SettingScores:
    """Counts other settings of a score's graph, on the same trials and by the same rule."""

    def __init__(
        self,
        score: Score,
        people: Sequence[Person],
        jobs: int | None,
        cluster: "Cluster | None",
        cache: bool,
    ) -> None:
        assert isinstance(score.graph, Graph)
        self._score, self._graph, self._people = score, score.graph, list(people)
        self._jobs, self._cluster, self._cache = jobs, cluster, cache
        self._subjects = [group.name for group in score.by_subject]
        self._choices = {name for name, param in score.graph.params.items() if param.choices}
        self._store = _store(self._graph, score) if cache else ResultStore(None)

    @cached_property
    def _count(self) -> Callable[[Settings], CountArray]:
        score = self._score
        recordings = {o.trial: load_trial(o.trial, self._cache) for o in score.outcomes}
        rule = (self._subjects, score.stage, score.tolerance_s)
        if self._cluster:
            return self._cluster.counter(self._graph, recordings, rule)
        return partial(SweepCounter(self._graph, recordings, *rule).count, jobs=self._jobs)

    def counts(self, settings: Settings) -> CountArray:
        """Return the counts by setting, person and field. No setting may be given twice."""
        named = {self._name(setting): setting for setting in settings}
        if new := [name for name in named if name not in self._store.entries]:
            counted = self._count([named[name] for name in new]).astype(int).tolist()
            self._store.add(dict(zip(new, counted, strict=True)))
        own = np.array([self._store.entries[name] for name in named], np.float64)
        own[..., _SECONDS] = self._score.subject_counts[:, _SECONDS]
        counts = np.zeros((len(settings), len(self._people), len(ConfusionCounts._fields)))
        columns = [self._people.index((self._score.dataset.name, s)) for s in self._subjects]
        counts[:, columns] = own
        return counts

    def _name(self, setting: Mapping[str, str]) -> str:
        """Key a setting. A choice can bring in nodes that the graph's fingerprint lacks."""
        chosen = {name: value for name, value in setting.items() if name in self._choices}
        key = (graph_key(self._graph.with_params(chosen)) or uuid4().hex) if chosen else ""
        return json.dumps(setting, sort_keys=True) + key
