"""The papers' lists of falls and daily activities, numbered as in each paper's Table I."""

from collections.abc import Callable
from dataclasses import dataclass

from fallgraph.recordings.simulator import movements as do
from fallgraph.recordings.simulator.body import Body, Pose

Action = Callable[[Body], object]

_BIANCHI_BEFORE_S = 20
_BIANCHI_AFTER_S = 80  # the paper has 60 s, too little for a 60 s confirmation to end in
_SUN_LENGTH_S = 20  # centred on the incident, as FallAllD's records are


@dataclass(frozen=True)
class Sequence:
    protocol: str
    description: str
    is_fall: bool
    steps: tuple[Action | float, ...]  # a number is a pause in seconds
    start: Callable[[Body], Pose] = do.standing
    length_s: float | None = None  # where the recording stops, if not with the last step


def _fall(direction: do.Direction, slowness: float = 1, stop_s: float = 0.085) -> Action:
    return lambda body: do.fall(body, direction, slowness, stop_s)


def _walk_and_fall(direction: do.Direction) -> Action:
    def action(body: Body) -> None:
        do.walk(body, 5.7)
        body.wait(-0.7)
        do.fall(body, direction, slowness=0.95)

    return action


def _walk(duration_s: float, *gait: float) -> Action:
    return lambda body: do.walk(body, duration_s, *gait)


def _lie_on(surface_m: float) -> Action:
    return lambda body: do.lie_down(body, surface_m)


def _pick_up(body: Body) -> None:
    do.bend_down(body, 0.6, waist_share=0.75, pitch_deg=70)


def _bianchi(description: str, is_fall: bool, *steps: Action | float, after_s: float) -> Sequence:
    return Sequence("bianchi", description, is_fall, (_BIANCHI_BEFORE_S, *steps, after_s))


def _bianchi_list() -> list[Sequence]:
    after_s, forward = _BIANCHI_AFTER_S, _fall(do.FORWARD)
    falls: dict[str, Action] = {
        "fall forward": forward,
        "fall backward": _fall(do.BACKWARD),
        "fall sideways": _fall(do.LEFT),
    }
    others: dict[str, Action] = {
        "jump": do.jump,
        "pick something up": _pick_up,
        "crouch to tie shoelaces": lambda body: do.bend_down(body, 10, 0.55, 50),
        "lift, one storey down": lambda body: do.take_lift(body, -1),
        "six stairs down": lambda body: do.stairs(body, -6),
    }
    bed = (_lie_on(do.BED_M), 12, do.turn_over, 25, do.turn_over)
    return [
        *(_bianchi(words, True, fall, after_s=after_s) for words, fall in falls.items()),
        _bianchi(
            "fall forward, struggle without rising",
            True,
            *(forward, 2, lambda body: do.struggle(body, after_s - 2)),
            after_s=0,
        ),
        _bianchi("fall forward, broken by the arms", True, do.broken_fall, after_s=after_s),
        _bianchi("slide down a wall", True, do.slide_down_wall, after_s=after_s),
        _bianchi("fall, get up and walk", False, forward, 5, do.get_up, _walk(72), after_s=0),
        _bianchi("fall, get up and stand", False, forward, 5, do.get_up, after_s=72),
        _bianchi("sit on a chair", False, do.sit_down, after_s=after_s),
        _bianchi("drop into a chair", False, do.collapse_into_chair, after_s=after_s),
        _bianchi("go to bed", False, *bed, after_s=40),
        *(_bianchi(words, False, action, after_s=after_s) for words, action in others.items()),
    ]


def _jeon_list() -> list[Sequence]:
    ways = {"forward": do.FORWARD, "backward": do.BACKWARD, "left": do.LEFT, "right": do.RIGHT}
    others: dict[str, tuple[Action | float, ...]] = {
        "sit on the floor and rise": (lambda body: do.sit_down(body, 0), 10, do.stand_up),
        "lie on the floor and rise": (_lie_on(0), 10, do.get_up),
        "lie on a bed and rise": (_lie_on(do.BED_M), 10, do.get_up),
        "sit on a chair and rise": (do.sit_down, 10, do.stand_up),
        "slow walk": (_walk(10, 0.7, 1.4, 0.2),),
        "walk": (_walk(10),),
        "walk with a cane": (_walk(10, 0.5, 1.2, 0.17),),
        "jog": (lambda body: do.jog(body, 10),),
        "jump": (do.jump,),
        "jump down": (lambda body: do.jump(body, rise_m=0.05, down_m=0.4),),
        "stairs up and down": (lambda body: do.stairs(body, 16), lambda body: do.stairs(body, -16)),
    }
    return [
        *(Sequence("jeon", f"stand, fall {w}", True, (5, _fall(d), 10)) for w, d in ways.items()),
        *(
            Sequence("jeon", f"walk, fall {words}", True, (1, _walk_and_fall(way), 10))
            for words, way in ways.items()
        ),
        *(Sequence("jeon", words, False, (5, *steps, 5)) for words, steps in others.items()),
    ]


def _sun_list() -> list[Sequence]:
    def in_bed(body: Body) -> Pose:
        return do.lying(body, do.BED_M)

    def incident(
        description: str,
        is_fall: bool,
        *steps: Action | float,
        start: Callable[[Body], Pose] = do.standing,
    ) -> Sequence:
        return Sequence("sun", description, is_fall, steps, start, _SUN_LENGTH_S)

    return [
        incident("slow fall forward", True, 8, _fall(do.FORWARD, 2.2, 0.25)),
        incident("fast fall forward", True, 9, _fall(do.FORWARD)),
        incident("slow fall backward", True, 8, _fall(do.BACKWARD, 2.2, 0.25)),
        incident("slow fall from a chair", True, 8.5, _fall(do.FORWARD, 2.2, 0.2), start=do.seated),
        incident("slow fall from a bed", True, 8, do.roll_out_of_bed, start=in_bed),
        incident("walk", False, 1, _walk(18)),
        incident("stand", False),
        incident("sit", False, start=do.seated),
        incident("lie in bed", False, start=in_bed),
        incident("pick something up", False, 8.5, _pick_up),
    ]


def _day(body: Body) -> None:
    """Do chores in a random order, with three falls after which the person lies for 80 s."""
    chores: list[tuple[Action | float, ...]] = [
        (do.sit_down, 12, do.stand_up),
        (do.collapse_into_chair, 8, do.stand_up),
        (_lie_on(do.BED_M), 6, do.turn_over, 6, do.get_up),
        (_pick_up,),
        (do.jump,),
        (lambda body: do.jog(body, 8),),
        (lambda body: do.stairs(body, 16), 2, lambda body: do.take_lift(body, -1)),
        (_walk_and_fall(do.FORWARD), 80, do.get_up),
        (_fall(do.BACKWARD), 80, do.get_up),
        (do.slide_down_wall, 80, do.get_up),
    ]
    for index in body.random.permutation(len(chores)):
        perform(body, (_walk(body.about(6, 0.5)), 2, *chores[index], 3))


def perform(body: Body, steps: tuple[Action | float, ...]) -> None:
    for step in steps:
        if callable(step):
            step(body)
        else:
            body.wait(step)


_DAILY = Sequence("daily", "mixed activity with three falls", True, (10, _day, 10))
SEQUENCES: dict[str, Sequence] = {
    f"{sequence.protocol}{number:02}": sequence
    for sequences in (_bianchi_list(), _jeon_list(), _sun_list(), [_DAILY])
    for number, sequence in enumerate(sequences, 1)
}
