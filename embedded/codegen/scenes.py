"""Holds the made-up movements from which a self-test is chosen. They describe no real wearer."""

from typing import NamedTuple

Vector = tuple[float, float, float]  # in g: forward, left and up


class Phase(NamedTuple):
    """Describes a part of a scene. With `other`, the acceleration swaps every `swap_s`."""

    seconds: float
    acceleration: Vector
    turning_deg_s: float = 0
    drop: float = 0  # how far the sensor has come down; 1 is a fall to the floor
    other: Vector | None = None
    swap_s: float = 0


UPRIGHT, SUPINE, PRONE = (0.02, -0.03, 1.01), (-0.98, 0.12, 0.05), (0.97, -0.15, -0.1)
_STANDING = Phase(6, UPRIGHT, 2)
_WALKING = Phase(12, (0.08, 0.05, 1.3), 20, 0, (-0.04, -0.09, 0.72), 0.3)
_FALL_BACK = (
    Phase(0.4, (-0.13, 0.04, 0.91), 35, 0.1),
    Phase(0.3, (-0.26, 0.07, 0.43), 140, 0.3),
    Phase(0.3, (-0.33, 0.11, 0.14), 260, 0.7),
    Phase(0.1, (-4.7, 1.3, 1.6), 90, 1),
    Phase(0.1, (-1.7, -0.45, 0.35), -40, 1),
    Phase(0.2, (-0.76, 0.17, 0.12), 15, 1),
)
_HARD_FALL = (
    Phase(0.25, (0.2, 0.02, 0.6), 120, 0.2),
    Phase(0.35, (0.12, -0.05, 0.1), 230, 0.9),
    Phase(0.06, (7.2, -1.9, 1.4), -650, 1.7),
    Phase(0.08, (0.3, 0.4, -0.3), 300, 1.7),
    Phase(0.3, (1.5, -0.3, -0.1), 30, 1.7, (0.6, 0.1, 0.1), 0.1),
)
_GETTING_UP = (
    Phase(1, (-0.5, 0.05, 0.86), -60, 0.8),
    Phase(0.7, (0.1, 0, 1.2), -30, 0.5),
    Phase(0.7, (0.05, 0, 0.8), -10, 0.1),
    Phase(3, UPRIGHT, 2),
    _WALKING,
)


def scenes(wait_s: float) -> list[tuple[Phase, ...]]:
    """Return the scenes, the most useful first. A fallen wearer stays down for `wait_s`."""
    slumped = (0.9, 0.2, 0.38)
    return [
        (_STANDING, *_FALL_BACK, Phase(wait_s, SUPINE, 1, 1)),
        (_STANDING, *_FALL_BACK, Phase(4, SUPINE, 1, 1), *_GETTING_UP),
        # The wearer sits down hard, which a model should look at and reject.
        (
            _STANDING,
            Phase(0.4, (0.15, 0, 0.8), 30, 0.2),
            Phase(0.15, (0.1, 0.1, 1.9), -20, 0.3),
            Phase(3, (-0.2, 0, 0.98), 1, 0.3),
        ),
        (_STANDING, *_HARD_FALL, Phase(wait_s, PRONE, 1, 1.7)),
        # The sensor is turned about in a hand, and laid on a table.
        (
            _STANDING,
            Phase(13, (0.9, 0.15, 0.4), 80, 0, (-0.5, -0.75, 0.42), 0.2),
            Phase(4, (-1, 0.01, 0.02)),
        ),
        # The wearer slides to the floor with no impact.
        (
            _STANDING._replace(seconds=20),
            Phase(1, (0.6, 0.4, 0.7), 20, 0.5, (0, -0.35, 0.9), 0.2),
            Phase(1.6, (0.95, 0.5, 0.2), 20, 1.2, (0.55, -0.4, 0.65), 0.2),
            Phase(wait_s + 20, slumped, 1, 1.2),
        ),
        # The wearer lies down, with a bump.
        (
            _STANDING,
            Phase(1.5, (-0.5, 0.05, 0.86), 20, 0.2),
            Phase(2, (-0.85, 0.1, 0.52), 20, 0.4),
            Phase(0.1, (-1.4, 0.15, 0.3), 10, 0.5),
            Phase(3, SUPINE, 1, 0.5),
        ),
        (_STANDING, *_HARD_FALL, Phase(4, PRONE, 1, 1.7), *_GETTING_UP),
    ]
