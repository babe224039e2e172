"""Loads real trials at a graph's rate, and joins them into a day."""

import hashlib
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import fallgraph as fg
from benchmarks.rivals.settings import Floats
from fallgraph.recordings.files import cache_folder, replacing
from fallgraph.runtime.streaming.sweep import at_graph_rate

DAY_S = 86_400
# Each data set, with the graph whose inputs it is brought to.
SISFALL = ("SisFall_dataset", "bourke2010/impact_posture")
FALLALLD = ("FallAllD", "bianchi2009/pressure")
# 40 Hz and 1.8 Hz meet every 5 s. Trials are cut there, so that joined signals stay in step.
STEP_S = 5


@dataclass(frozen=True)
class Setting:
    """Holds the command line's options, which apply to every benchmark."""

    data: Path
    rounds: int
    environment: dict[str, str]  # for commands: the user's own, with no limit on threads


@cache
def trials(data: Path, source: tuple[str, str]) -> list[dict[str, Floats]]:
    """Return the waist trials that have no gap. They are cached, because parsing is slow."""
    dataset, graph = fg.open_dataset(data / source[0]), fg.load(source[1])
    files = [(f, os.path.getsize(f), os.path.getmtime(f)) for t in dataset.trials for f in t.files]
    rates = [sensor.rate for sensor in graph.inputs.values()]
    key = hashlib.sha256(repr((files, rates, fg.__version__)).encode()).hexdigest()[:16]
    path = cache_folder("benchmarks") / f"{key}.npz"
    if not path.exists():
        loaded = []
        for trial in dataset.trials:
            try:
                signals = at_graph_rate(graph, trial.load()).signals
            except fg.RecordingError:
                continue
            if all(np.isfinite(signal.values).all() for signal in signals.values()):
                loaded.append({name: signal.values for name, signal in signals.items()})
        arrays: dict[str, Any] = {}
        for name in graph.inputs:
            arrays[name] = np.concatenate([trial[name] for trial in loaded])
            arrays[f"{name} ends"] = np.cumsum([len(trial[name]) for trial in loaded])
        with replacing(path, overwrite=True) as scratch:
            np.savez(scratch, **arrays)
    with np.load(path) as stored:
        columns = [np.split(stored[name], stored[f"{name} ends"][:-1]) for name in graph.inputs]
    return [dict(zip(graph.inputs, row, strict=True)) for row in zip(*columns, strict=True)]


@cache
def day(data: Path, source: tuple[str, str]) -> dict[str, Floats]:
    """Join 24 h of trials in a seeded order, repeated as needed, with no jump in the pressure."""
    rates = {name: sensor.rate for name, sensor in fg.load(source[1]).inputs.items()}
    step_s, pool = STEP_S if len(rates) > 1 else 1, trials(data, source)
    pieces: dict[str, list[Floats]] = {name: [] for name in rates}
    order, total_s = np.random.default_rng(0).permutation(len(pool)), 0
    while total_s < DAY_S:
        trial = pool[order[len(pieces["accel"]) % len(pool)]]
        length_s = min(len(trial[name]) // (rate * step_s) for name, rate in rates.items()) * step_s
        for name, rate in rates.items():
            values = trial[name][: int(length_s * rate)]
            if name == "pressure" and pieces[name]:
                values = values + (pieces[name][-1][-3:].mean() - values[:3].mean())
            pieces[name].append(values)
        total_s += length_s
    return {name: np.concatenate(pieces[name])[: int(DAY_S * rates[name])] for name in rates}


def day_for(data: Path, graph: fg.Graph) -> dict[str, Floats]:
    signals = day(data, SISFALL if graph.name.startswith("bourke") else FALLALLD)
    return {name: signals[name] for name in graph.inputs}
