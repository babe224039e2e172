"""A long session of daily life with falls, annotated as an observer would annotate it."""

from collections.abc import Callable

from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.simulator import movements as do
from fallgraph.recordings.simulator.body import Body

_TABLE_M = 0.75
_AFTER_IMPACT_S = 1.0  # a fall's annotation ends when the body has come to rest
_ON_FLOOR_S = 80  # long enough for a confirmation of 60 s to end in
_Step = tuple[str, Callable[[Body], object]]  # an annotation's text, and the movement


def _stay(duration_s: float) -> Callable[[Body], None]:
    return lambda body: body.wait(body.about(duration_s, 0.3))


def _fall(movement: Callable[[Body], object]) -> list[_Step]:
    def landed(body: Body) -> None:
        movement(body)
        body.wait(_AFTER_IMPACT_S)

    on_floor = ("on the floor", lambda body: body.wait(_ON_FLOOR_S))
    return [("fall", landed), on_floor, ("getting up", do.get_up)]


def _rest_in_bed(body: Body) -> None:
    body.wait(body.about(30, 0.3))
    do.turn_over(body)
    body.wait(body.about(30, 0.3))


def _take_off(body: Body) -> None:
    """Drop the device flat on a table, leave it there, and put it on again."""
    body.wobble({"pitch": 8, "roll": 8, "z": 0.02}, 1, 3)
    body.wait(3)
    body.drop({"z": _TABLE_M, "pitch": -90}, body.about(0.45), body.about(0.05))
    body.wait(body.about(100))
    body.move(do.standing(body), 3)


_FALLS = (
    _fall(lambda body: do.fall(body, do.FORWARD)),
    _fall(lambda body: do.fall(body, do.BACKWARD)),
    _fall(lambda body: do.fall(body, do.LEFT, body.about(1.6, 0.3), body.about(0.17, 0.3))),
    _fall(do.slide_down_wall),
)
_SITTING: list[_Step] = [("sitting", _stay(45)), ("getting up", do.stand_up)]
_ACTIVITIES: tuple[list[_Step], ...] = (
    [("sitting down", do.sit_down), *_SITTING],
    [("dropping into a chair", do.collapse_into_chair), *_SITTING],
    [
        ("lying down", lambda body: do.lie_down(body, do.BED_M)),
        ("lying", _rest_in_bed),
        ("getting up", do.get_up),
    ],
    [("bending", lambda body: do.bend_down(body, 0.6, waist_share=0.75, pitch_deg=70))],
    [("jumping", do.jump)],
    [("jogging", lambda body: do.jog(body, body.about(20, 0.3)))],
    [("stairs", lambda body: do.stairs(body, 16)), ("stairs", lambda body: do.stairs(body, -16))],
    [("off body", _take_off)],
)
_BETWEEN: list[_Step] = [
    ("standing", _stay(4)),
    ("walking", lambda body: do.walk(body, body.about(14, 0.5))),
    ("standing", _stay(3)),
]


def perform_session(body: Body) -> list[Annotation]:
    """Do each fall and activity once, in a random order, and return what was done when."""
    episodes = [*_FALLS, *_ACTIVITIES]
    order = body.random.permutation(len(episodes))
    steps = [step for index in order for step in (*_BETWEEN, *episodes[index])] + _BETWEEN
    annotations = []
    for text, movement in steps:
        start_s = body.time_s
        movement(body)
        annotations.append(Annotation(round(start_s, 2), round(body.time_s, 2), text))
    return annotations
