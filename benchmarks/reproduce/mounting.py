"""Measures what `mounting=learned` restores when the sensor is worn turned, and what it costs."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import fallgraph as fg
from benchmarks.reproduce.pages import VALIDATION, data_parser, replace_table
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.table_output import markdown_table

WALK, WALK_S, BLEND_S = "D01", 10, 1
TILTS_DEG = (0, 45, 90, 180)
HOURS = ("HAR70", "HARTH", "Casale", "DSADS")


def after_walks(trials: Sequence[Trial]) -> Iterator[tuple[Trial, fg.Signal]]:
    """Yield each SisFall trial with ten seconds of the same person's walking before it."""
    walks = {x.subject: x.load().signals["accel"] for x in trials if x.activity == WALK}
    for trial in (x for x in trials if x.subject in walks and x.activity != WALK):
        own, walk = trial.load().signals["accel"], walks[trial.subject]
        rate = round(own.rate_hz)
        steps = walk.values[5 * rate : (5 + WALK_S) * rate]
        blend = np.linspace(steps[-1], own.values[0], BLEND_S * rate)
        yield trial, fg.Signal(np.vstack([steps, blend, own.values]), own.rate)


def alarms(graph: fg.Graph, signal: fg.Signal, tilt_deg: float, seed: int) -> bool:
    """Return whether there is a possible fall, with the sensor tilted in a random direction."""
    toward = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    axis = np.array([np.cos(toward), np.sin(toward), 0])
    turned = Rotation.from_rotvec(np.radians(tilt_deg) * axis).apply(np.array(signal.values))
    events = graph.run(accel=fg.Signal(turned, signal.rate)).events
    return any(event.kind == "possible_fall" for event in events)


def table(data: Path) -> str:
    graphs = [fg.load("recommended/trunk", params={"mounting": x}) for x in ("given", "learned")]
    trials = [x for x in fg.open_dataset(data / "SisFall_dataset").trials if x.name.endswith("R01")]
    found = [
        (trial.is_fall, [[alarms(g, signal, tilt, i) for g in graphs] for tilt in TILTS_DEG])
        for i, (trial, signal) in enumerate(after_walks(trials))
    ]
    is_fall, alarmed = (np.array(part) for part in zip(*found, strict=True))
    shares = np.stack([alarmed[is_fall].mean(0), 1 - alarmed[~is_fall].mean(0)], axis=-1)
    rows = [
        [f"SisFall, tilted by {tilt}°", *(f"{100 * a:.1f} / {100 * b:.1f}" for a, b in row)]
        for tilt, row in zip(TILTS_DEG, shares, strict=True)
    ]
    hours = [x.load() for name in HOURS for x in fg.open_dataset(data / name).trials]
    kinds = [[e.kind for recording in hours for e in g.run(recording).events] for g in graphs]
    counts = (f"{own.count('possible_fall')} / {own.count('fall')}" for own in kinds)
    rows.append([f"{', '.join(HOURS)} as worn: `possible_fall` / `fall`", *counts])
    heads = [f"{is_fall.sum()} falls and {(~is_fall).sum()} other trials", "`given`", "`learned`"]
    return markdown_table(heads, rows)


if __name__ == "__main__":
    text = table(data_parser("mounting", __doc__, jobs=False).parse_args().data)
    print(text)
    replace_table(VALIDATION / "recommended.md", "mounting", text)
