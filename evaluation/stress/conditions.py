"""The faults of a stress test. A new one is a function and a line of `conditions`."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fallgraph.evaluation.scoring.lead import highest_peak_s
from fallgraph.evaluation.stress.sensors import Device, Errors, mounting, retaken
from fallgraph.recordings.datasets import Trial
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.signals import Recording, Samples, Signal
from fallgraph.runtime.streaming.wake_on_motion import REST_AFTER_S, WAKE_G, with_rests

LYING_AFTER_S = 5.0  # from the impact
PACKET_S, LOST_PACKETS = 0.2, 0.2
# In a continuous recording, a dropout follows the highest peak of each segment, and must end.
SEGMENT_S, LONGEST_DROPOUT_S = 300.0, 120.0

Random = np.random.Generator


@dataclass(frozen=True)
class Condition:
    """One sensor fault, and the function that applies it to a recording."""

    name: str
    description: str
    apply: Callable[[Trial, Recording, Random], Recording] = field(repr=False, compare=False)


def _unchanged(trial: Trial, recording: Recording, random: Random) -> Recording:
    return recording


def _losing(recording: Recording, is_lost: Callable[[Samples], np.ndarray]) -> Recording:
    """Drop every sensor's samples at the same times, as if they shared one radio."""

    def with_gaps(signal: Signal) -> Signal:
        blocks = [(first, values.copy()) for first, values in signal.blocks()]
        for first, values in blocks:
            # The small step keeps a sample on the edge of a span from falling either way.
            values[is_lost((first + np.arange(len(values))) / signal.rate_hz + 1e-9)] = np.nan
        return signal.with_blocks(blocks)

    return replace(recording, signals={n: with_gaps(s) for n, s in recording.signals.items()})


def _end_s(recording: Recording) -> float:
    signals = recording.signals.values()
    return max(
        ((at + len(rows)) / s.rate_hz for s in signals for at, rows in s.blocks()), default=0
    )


def _impacts_s(trial: Trial, recording: Recording) -> list[float]:
    """Return the times after which samples are lost: the falls, or else the highest peaks."""
    if not trial.continuous:
        return list(trial.fall_times_s) or [highest_peak_s(recording) or _end_s(recording) / 2]
    starts_s = np.arange(0, _end_s(recording), SEGMENT_S)
    peaks_s = (highest_peak_s(recording, start_s, start_s + SEGMENT_S) for start_s in starts_s)
    falls_s = trial.fall_times_s
    clear_s = (p for p in peaks_s if p and all(abs(p - at) > SEGMENT_S / 2 for at in falls_s))
    return [*falls_s, *clear_s]


def _dropout(
    after_s: float, lasts_s: float, trial: Trial, recording: Recording, random: Random
) -> Recording:
    starts_s = np.sort([-math.inf, *_impacts_s(trial, recording)]) + after_s
    lasts_s = min(lasts_s, LONGEST_DROPOUT_S) if trial.continuous else lasts_s
    return _losing(
        recording, lambda t: t - starts_s[starts_s.searchsorted(t, "right") - 1] < lasts_s
    )


def _packet_loss(trial: Trial, recording: Recording, random: Random) -> Recording:
    lost = random.random(math.ceil(_end_s(recording) / PACKET_S) + 1) < LOST_PACKETS
    return _losing(recording, lambda times_s: lost[(times_s / PACKET_S).astype(int)])


def _asleep(trial: Trial, recording: Recording, random: Random) -> Recording:
    return with_rests(recording)


def _other_sensor(
    device: Device, errors: Errors, trial: Trial, recording: Recording, random: Random
) -> Recording:
    """Retake the vectors with another device. The errors apply only to accelerometers."""
    turning = {
        name: retaken(signal, device, errors if signal.kind == "acceleration" else Errors(), random)
        for name, signal in recording.signals.items()
        if KINDS[signal.kind].is_vector
    }
    return replace(recording, signals=recording.signals | turning)


def _remounted(
    tilt_deg: float, turns: bool, trial: Trial, recording: Recording, random: Random
) -> Recording:
    toward, turn = random.uniform(0, math.tau, 2)
    device = Device(mounting(math.radians(tilt_deg), toward, turn * turns))
    return _other_sensor(device, Errors(), trial, recording, random)


def _wrong_gain(share: float, trial: Trial, recording: Recording, random: Random) -> Recording:
    errors = Errors(gain=1 + share * random.choice([-1, 1]))
    return _other_sensor(Device(), errors, trial, recording, random)


def _dead(
    name: str, kind: str, frozen: bool, trial: Trial, recording: Recording, random: Random
) -> Recording:
    """Silence or freeze the signal that a graph would take, by its name or else by its kind."""
    signals = dict(recording.signals)
    for each in [name] if name in signals else [n for n in signals if signals[n].kind == kind]:
        blocks = list(signals[each].blocks())
        stuck = np.nanmedian(blocks[0][1][:100], axis=0) if frozen and blocks else np.nan
        signals[each] = signals[each].with_blocks(
            [(at, np.full_like(v, stuck)) for at, v in blocks]
        )
        signals[each].sleeps = False
    return replace(recording, signals=signals)


CLEAN = Condition("clean", "as recorded", _unchanged)


def conditions(inputs: Iterable[tuple[str, str]]) -> Sequence[Condition]:
    """List the conditions for a detector with inputs of these names and kinds."""
    lying, sensor = partial(_dropout, LYING_AFTER_S), _other_sensor
    return [
        Condition("dropout", "0.6 s lost, from 5 s after the impact", partial(lying, 0.6)),
        Condition("long_dropout", "20 s lost, from 5 s after the impact", partial(lying, 20)),
        Condition("stop", "all lost, from 5 s after the impact", partial(lying, math.inf)),
        Condition("early_dropout", "2 s lost, from 1 s after the impact", partial(_dropout, 1, 2)),
        Condition("packet_loss", "a fifth of all 0.2 s packets lost", _packet_loss),
        Condition("wake_on_motion", f"asleep after {REST_AFTER_S} s within {WAKE_G} g", _asleep),
        Condition("clipping", "clipped at 2 g", partial(sensor, Device(), Errors(limit=2.0))),
        Condition(
            "low_rate",
            "20 Hz, with no anti-aliasing",
            partial(sensor, Device(rate_hz=20), Errors()),
        ),
        Condition(
            "low_pass", "filtered to 5 Hz", partial(sensor, Device(bandwidth_hz=5), Errors())
        ),
        Condition("tilt", "tilted by 20 deg, any way", partial(_remounted, 20, False)),
        Condition("turn", "turned about the trunk, by any angle", partial(_remounted, 0, True)),
        Condition("gain", "gain 10 % too high or low", partial(_wrong_gain, 0.1)),
        Condition(
            "noise", "0.05 g of noise on each sample", partial(sensor, Device(), Errors(noise=0.05))
        ),
        *(
            Condition(
                f"dead_{name}{suffix}", f"'{name}' {how}", partial(_dead, name, kind, bool(suffix))
            )
            for name, kind in inputs
            for suffix, how in (("", "is silent"), ("_frozen", "repeats one value"))
        ),
    ]
