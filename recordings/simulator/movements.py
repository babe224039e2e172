"""This module describes what people do, as movements of the body. Lengths scale with the person's
height."""

import numpy as np
from scipy.special import iv

from fallgraph.recordings.simulator.body import RATE_HZ, Body, Pose, braking, fade, progress
from fallgraph.recordings.units import GRAVITY_M_S2

LYING_M = 0.13  # the waist above whatever the person lies on
CHAIR_M = 0.45
BED_M = 0.5
STAIR_M = 0.17
STOREY_M = 3.0
# Each way to fall, as a direction on the floor.
FORWARD, BACKWARD, LEFT, RIGHT = (1, 0), (-1, 0), (0, 1), (0, -1)
Direction = tuple[int, int]

_UPRIGHT = {"pitch": 0.0, "roll": 0.0, "twist": 0.0, "foot": 0.0}


def standing(body: Body) -> Pose:
    return {**_UPRIGHT, "z": 0.58 * body.person.height_m}


def seated(body: Body, seat_m: float = CHAIR_M) -> Pose:
    return {**_UPRIGHT, "z": seat_m + 0.09 * body.person.height_m, "pitch": -body.about(9, 0.3)}


def lying(body: Body, surface_m: float = 0) -> Pose:
    pitch = -body.about(87, 0.04)
    return {**_UPRIGHT, "z": surface_m + LYING_M, "foot": surface_m, "pitch": pitch}


def _shifted(body: Body, ahead_m: float, left_m: float = 0) -> Pose:
    return {"x": body.pose["x"] + ahead_m, "y": body.pose["y"] + left_m}


def walk(
    body: Body,
    duration_s: float,
    speed_m_s: float = 1.2,
    steps_hz: float = 1.8,
    bounce: float = 0.35,
    climb_m: float = 0,
) -> None:
    """Move in any gait. The ground's force is exp(bounce * cos(phase)), scaled to the weight.

    So it peaks at 1.4 g for a walk. For a jog it passes 4 g, and nears zero between steps.
    """
    steps_hz, bounce = body.about(steps_hz, 0.05), bounce * body.person.vigour
    edges = fade(duration_s, 0.8)
    time_s = progress(duration_s) * duration_s
    wander = 0.3 * np.sin(body.about(1.1, 0.3) * time_s)
    phase = 2 * np.pi * (steps_hz * time_s + body.random.random()) + wander
    order = np.arange(1, 7)[:, None]
    forces = 2 * GRAVITY_M_S2 * iv(order, bounce) / iv(0, bounce)
    rise_m = -(forces * np.cos(order * phase) / (2 * np.pi * steps_hz * order) ** 2).sum(axis=0)
    body.add_excursion("z", edges * rise_m)
    body.add_excursion("x", edges * 0.01 * speed_m_s * np.sin(phase))
    body.add_excursion("y", edges * 0.02 * np.sin(phase / 2))
    body.add_excursion("pitch", edges * (3 * speed_m_s + 0.8 * np.sin(phase)))
    body.add_excursion("roll", edges * 1.5 * np.cos(phase / 2))
    body.add_excursion("twist", edges * 4 * np.sin(phase / 2))
    body.add_excursion("foot", edges * 0.1 * np.maximum(np.sin(phase / 2), 0) ** 2)
    body.add_velocity("x", edges * speed_m_s)
    body.reach({"floor": body.pose["floor"] + climb_m}, edges)
    body.wait(duration_s)


def jog(body: Body, duration_s: float) -> None:
    walk(body, duration_s, speed_m_s=2.3, steps_hz=2.6, bounce=3.6)


def stairs(body: Body, steps_up: int) -> None:
    bounce = 0.4 if steps_up > 0 else 0.65
    walk(body, abs(steps_up) / 1.7 + 0.8, 0.5, 1.7, bounce, climb_m=steps_up * STAIR_M)


def take_lift(body: Body, storeys_up: int) -> None:
    duration_s = 2 + 3 * abs(storeys_up)
    body.reach({"floor": body.pose["floor"] + storeys_up * STOREY_M}, fade(duration_s, 2))
    body.wobble({"x": 0.0002, "y": 0.0002}, 3, duration_s)
    body.wait(duration_s)


def sit_down(body: Body, seat_m: float = CHAIR_M) -> None:
    pose = seated(body, seat_m)
    body.move({**_shifted(body, -0.3), "z": pose["z"], "pitch": body.about(28)}, 1.5)
    body.ring("z", 0.003, 4, delay_s=-0.2)
    body.wait(-0.4)
    body.move(pose, 1.2)


def stand_up(body: Body) -> None:
    body.move({**_UPRIGHT, "pitch": body.about(30)}, 0.9)
    body.wait(-0.3)
    body.move({**standing(body), **_shifted(body, 0.3)}, 1.4)


def collapse_into_chair(body: Body) -> None:
    pose = {**seated(body), **_shifted(body, -0.3), "pitch": -body.about(27)}
    body.drop(pose, body.about(0.58) / body.person.vigour, body.about(0.125))
    body.ring("z", 0.005, 3.5)


def lie_down(body: Body, surface_m: float) -> None:
    sit_down(body, surface_m)
    body.move({**lying(body, surface_m), **_shifted(body, -0.1)}, 2.2)
    body.wobble({"twist": 4, "y": 0.01}, 0.8, 2.5)


def get_up(body: Body) -> None:
    """Rise from lying to sitting or to all fours, and then to the feet."""
    face_down = body.pose["pitch"] > 45
    body.wobble({"roll": 4, "twist": 6, "y": 0.015}, 1, 3)
    lifted_m = 0.35 if face_down else 0.05
    body.move({**_UPRIGHT, "z": body.pose["z"] + lifted_m, "pitch": 65 if face_down else 10}, 1.7)
    body.move({**standing(body), **_shifted(body, 0.3)}, 1.9)


def turn_over(body: Body) -> None:
    body.wobble({"y": 0.012, "z": 0.004}, 1.2, 2)
    body.move({"twist": 0 if abs(body.pose["twist"]) > 30 else body.about(70)}, 2)


def bend_down(body: Body, stay_s: float, waist_share: float, pitch_deg: float) -> None:
    low_m = body.about(waist_share, 0.05) * standing(body)["z"]
    body.move({"z": low_m, "pitch": body.about(pitch_deg), **_shifted(body, -0.15)}, 1.4)
    body.wobble({"pitch": 1, "twist": 1.5}, 1, stay_s)
    body.wait(stay_s)
    body.move({**standing(body), **_shifted(body, 0.15)}, 1.4)


def jump(body: Body, rise_m: float = 0.26, down_m: float = 0) -> None:
    """Crouch, push, fly freely and land, on a floor that is `down_m` lower."""
    up_m_s = np.sqrt(2 * GRAVITY_M_S2 * body.about(rise_m) * body.person.vigour)
    down_m_s = np.sqrt(up_m_s**2 + 2 * GRAVITY_M_S2 * down_m)
    push = up_m_s * (1 - braking(0.26))
    flight = np.arange(up_m_s, -down_m_s, -GRAVITY_M_S2 / RATE_HZ)[1:]
    landing = -down_m_s * braking(body.about(0.047) * down_m_s / body.person.vigour**0.5)
    body.move({"z": body.pose["z"] - push.sum() / RATE_HZ, "pitch": 12}, 0.6)
    body.reach({"pitch": 3}, fade(0.7, 0.35))
    body.add_velocity("z", np.concatenate([push, flight, landing]))
    body.wait(len(push) / RATE_HZ)
    body.add_velocity("foot", flight)
    # The floor takes over the descent, and the waist's and the shoe's paths stay as they are.
    for coordinate, sign in (("floor", -1), ("z", 1), ("foot", 1)):
        body.add_velocity(coordinate, np.full(len(flight), sign * down_m * RATE_HZ / len(flight)))
    body.wait((len(flight) + len(landing)) / RATE_HZ)
    body.move(standing(body), 0.7)


def fall(body: Body, direction: Direction, slowness: float = 1, stop_s: float = 0.085) -> None:
    """Topple to the floor from any pose. The hips land first, and the trunk just after."""
    ahead, left = direction
    height_m = body.pose["z"] - LYING_M
    # 0.85 m takes 0.85 s and ends at 2.6 m/s: the legs take a part of the weight all the way.
    descent_s = slowness * body.about(0.92, 0.06) * np.sqrt(height_m / body.person.vigour)
    stop_s, lag_s = body.about(stop_s), body.about(0.03, 0.3)
    lean_deg = body.about(86, 0.05)
    aside = body.random.uniform(-8, 8)
    trunk = {
        "pitch": lean_deg * ahead + aside * abs(left),
        "roll": -lean_deg * left + aside * abs(ahead),
        "twist": body.random.uniform(-12, 12),
    }
    away = _shifted(body, 0.6 * height_m * ahead, 0.6 * height_m * left)
    start_s = body.time_s
    body.drop({**away, "foot": 0}, descent_s - 0.1, 0.35)
    body.time_s = start_s
    body.drop(trunk, descent_s + lag_s, 1.3 * stop_s)
    body.time_s = start_s
    body.drop({"z": LYING_M}, descent_s, stop_s)
    _land(body, height_m / descent_s * 0.085 / stop_s)


def _land(body: Body, hardness: float) -> None:
    """Label the fall, and bounce. A hardness of 1 is a plain fall from standing."""
    body.fall_times_s.append(round(body.time_s, 2))
    body.ring("z", 0.006 * hardness, body.about(4), delay_s=0.03)
    body.ring("flex", 2.8 * hardness, body.about(5))
    body.wobble({"twist": 3 * hardness, "x": 0.003 * hardness, "y": 0.003 * hardness}, 2, 1.2)


def broken_fall(body: Body) -> None:
    """Fall forward onto the knees and hands, and then down, in two soft landings."""
    knees = {"z": 0.33 * body.person.height_m, "pitch": body.about(40), **_shifted(body, 0.25)}
    body.drop(knees, body.about(0.75), body.about(0.24))
    body.wait(-0.1)
    fall(body, FORWARD, slowness=1.25, stop_s=0.24)


def roll_out_of_bed(body: Body) -> None:
    body.move({"twist": -60, **_shifted(body, 0, 0.3)}, 1.5)
    body.wait(-0.3)
    floor = {"z": LYING_M, "foot": 0, "twist": -body.about(150), **_shifted(body, 0, 0.25)}
    body.drop(floor, body.about(0.9), body.about(0.14))
    _land(body, 0.4)


def slide_down_wall(body: Body) -> None:
    """Rest against a wall, slide down it in jerks, and end seated on the floor, slumped."""
    body.move({"pitch": -body.about(6), **_shifted(body, -0.1)}, 1)
    body.wait(1)
    descent_s = body.about(1.35) / body.person.vigour**0.5
    body.wobble({"z": 0.005, "x": 0.002, "y": 0.003}, 3, descent_s + 0.3)
    body.wait(descent_s - 0.6)
    slump = {"pitch": -body.about(48), "roll": body.random.choice([-1, 1]) * body.about(24)}
    body.drop({**slump, **_shifted(body, 0.2)}, 0.55, 0.5)
    body.wait(-descent_s - 0.2)
    body.drop({"z": 0.09 * body.person.height_m}, descent_s, 0.36)
    _land(body, 0.3)


def struggle(body: Body, duration_s: float) -> None:
    """Face down, try again and again to push up, and sink back."""
    end_s, resting = body.time_s + duration_s, {name: body.pose[name] for name in ("z", "pitch")}
    body.wobble({"twist": 12, "x": 0.012, "y": 0.015}, 0.8, duration_s)
    while body.time_s < end_s - 6:
        body.move({"z": resting["z"] + body.about(0.08), "pitch": resting["pitch"] - 18}, 1.3)
        body.move(resting, 0.9)
        body.wait(body.about(1.5, 0.5))
    body.time_s = end_s
