"""Making a short trial long enough for a confirmation stage."""

from dataclasses import replace

import numpy as np

from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Recording, Signal

POSE_S = 1.0  # the end of the trial, which gives the pose and the noise


def with_last_pose_held(recording: Recording, seconds: float, seed: list[int]) -> Recording:
    """Extend a recording with the wearer still in their last pose, which after a fall is lying."""
    signals = {
        name: _held(signal, seconds, np.random.default_rng([*seed, *name.encode(errors="replace")]))
        for name, signal in recording.signals.items()
    }
    return replace(recording, signals=signals)


def _held(signal: Signal, seconds: float, random: np.random.Generator) -> Signal:
    blocks = list(signal.blocks())
    if not blocks:
        return signal
    first, values = blocks[-1]
    real = values[np.isfinite(values.reshape(len(values), -1)).all(axis=1)]
    end = real[-max(round(POSE_S * signal.rate_hz), 2) :]
    if not len(end):
        return signal
    kind = KINDS[signal.kind]
    pose = np.array(kind.at_rest) if kind.fill == "at_rest" else np.median(end, axis=0)
    if signal.kind == "acceleration" and (size_g := np.linalg.norm(pose)) and abs(size_g - 1) > 0.1:
        pose = pose / size_g  # the median of a run is well under 1 g
    # A real sensor never freezes, and a wearer who was still walking gets no more noise.
    noise = np.clip(end.std(axis=0), *kind.noise)
    held = pose + noise * random.standard_normal((round(seconds * signal.rate_hz), *end.shape[1:]))
    return signal.with_blocks([*blocks[:-1], (first, np.concatenate([values, held]))])
