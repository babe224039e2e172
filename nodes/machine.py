"""Decision logic as data: states, conditions, timers and emitted names."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fallgraph.nodes.contract import (
    MAX_COUNT,
    Node,
    NodeError,
    Setup,
    SignalType,
    label,
    number,
    param,
    port,
)

MAX_TRANSITIONS = 64
TRANSITION_KEYS = ("when", "unless", "after", "to", "emit", "dated")
NOTHING = "nothing"


class Transition(NamedTuple):
    source: int
    when: tuple[int, ...]  # positions among the conditions
    unless: tuple[int, ...]
    timed: bool
    target: int
    emit: int  # 0 is nothing
    from_onset: bool


def _refuse(problem: str, value: Any, known: Any = ()) -> NodeError:
    """Return an error that carries the value, since the runtime knows the line that it came
    from."""
    close = difflib.get_close_matches(str(value), list(known), n=1)
    hint = f" Did you mean '{close[0]}'?" if close else f" Choose from: {', '.join(known)}."
    return NodeError(problem + (hint if known else ""), value)


def _written_transitions(states: Any) -> Iterator[tuple[int, Mapping[str, Any]]]:
    if not isinstance(states, Mapping) or not states:
        raise _refuse("states must map each state's name to a list of transitions.", states)
    for source, (name, transitions) in enumerate(states.items()):
        for transition in (
            transitions if isinstance(transitions, list) else [transitions] if transitions else []
        ):
            if not isinstance(transition, Mapping) or not isinstance(transition.get("to"), str):
                raise _refuse(
                    f"A transition of '{name}' must look like {{when: a, to: b}}.",
                    transition or name,
                )
            for key in transition:
                if key not in TRANSITION_KEYS:
                    raise _refuse(f"A transition has no key '{key}'.", key, TRANSITION_KEYS)
            yield source, transition


def _flags(transition: Mapping[str, Any], key: str) -> list[str]:
    value = transition.get(key, [])
    names = value if isinstance(value, list) else [value]
    if not all(isinstance(name, str) for name in names):
        raise _refuse(f"{key} takes the name of a flag, or a list of them.", transition)
    return names


class StateMachine(Node):
    """Step through named states, starting in the first.

    At each sample it takes the first transition of the current state that applies. One applies if
    all its `when` flags hold, none of its `unless` flags does, and the machine has been in the
    state for `after`. It goes `to` a state, which restarts the timer, and may `emit` a name. An
    event on that name is dated now, or with `dated: onset` to when the machine last left its first
    state. `machine.name` is a flag for a state or an emitted name.

    Its timers go on through a gap, and a transition that needs only time is taken. One with a
    condition waits while that flag has no real samples. One that returns to the first state waits
    until none of the samples behind its flags is missing, so a gap never cancels an alarm.
    """

    handles_gaps = True
    conditions: tuple[SignalType, ...] = port(
        "flags", "The flags that the transitions name; not written."
    )
    states: Any = param("", "Each state's name, with its list of transitions.", kind="data")
    example = {
        "states": {
            "calm": [{"when": "a", "unless": "b", "to": "wary", "emit": "possible_fall"}],
            "wary": [
                {"when": ["a", "b"], "after": "0.2 s", "to": "calm", "emit": "recovery"},
                {"after": "0.5 s", "to": "calm", "emit": "fall", "dated": "onset"},
            ],
        }
    }

    @classmethod
    def implied_ports(cls, settings: Mapping[str, Any]) -> dict[str, list[Any]]:
        transitions = [transition for _, transition in _written_transitions(settings.get("states"))]
        names = [
            name
            for transition in transitions
            for key in ("when", "unless")
            for name in _flags(transition, key)
        ]
        if not names:
            raise NodeError("No transition has a condition. Give one a `when`.")
        return {"conditions": list(dict.fromkeys(names))}

    def setup(self) -> Setup:
        conditions = self.implied_ports({"states": self.states})["conditions"]
        states, emits = list(self.states), [NOTHING]
        transitions, waits = [], []
        for source, transition in _written_transitions(self.states):
            emit, dated = transition.get("emit", NOTHING), transition.get("dated", "now")
            if transition["to"] not in states:
                raise _refuse(f"There is no state '{transition['to']}'.", transition["to"], states)
            if dated not in ("now", "onset"):
                raise _refuse(f"dated cannot be '{dated}'.", dated, ("now", "onset"))
            for name in (emit, states[source]):
                if not isinstance(name, str) or not re.fullmatch(r"[^.\n]+", name):
                    raise _refuse(f"'{name}' is no name. Use one word, with no dot.", name)
            if emit in states:
                raise _refuse(f"'{emit}' is both a state and emitted. Rename the state.", emit)
            emits += [] if emit in emits else [emit]
            wait_s = self.read_quantity(transition.get("after", "0 s"), "s")
            if wait_s < 0:
                raise _refuse("after cannot be negative. Give 0 s or more.", transition["after"])
            waits.append(self.samples(wait_s))
            when, unless = (
                tuple(map(conditions.index, _flags(transition, k))) for k in TRANSITION_KEYS[:2]
            )
            target, code = states.index(transition["to"]), emits.index(emit)
            transitions.append(
                Transition(
                    source, when, unless, "after" in transition, target, code, dated != "now"
                )
            )
        if len(transitions) > MAX_TRANSITIONS:
            raise NodeError(
                f"There are over {MAX_TRANSITIONS} transitions. Split the machine in two."
            )
        return Setup(
            {"emitted": label(emits), "state": label(states), "ago": number("s")},
            constants={"wait": np.array(waits), "period_s": 1 / self.rate_hz},
            sizes={
                "transitions": tuple(transitions),
                "timed_rest": any(m.timed and not m.source for m in transitions),
            },
            state={"state": 0, "waited": 0, "since_onset": 0},
            timers={"waited": sum(waits) + len(waits), "since_onset": 0},
        )

    @staticmethod
    def step(c: Any, s: Any, conditions: Any) -> tuple[int, int, float]:
        if c.timed_rest or s.state != 0:
            s.waited = min(s.waited + 1, MAX_COUNT)
            s.since_onset = min(s.since_onset + 1, MAX_COUNT)
        for i, (source, when, unless, timed, target, emit, from_onset) in enumerate(c.transitions):
            if (
                s.state == source
                and all(conditions[k] for k in when)
                and not any(conditions[k] for k in unless)
                and (not timed or s.waited >= c.wait[i])
                and not any(c.blind[k] if target else c.incomplete[k] for k in when)
                and not any(c.blind[k] if target else c.incomplete[k] for k in unless)
            ):
                s.state = target
                s.waited = 0
                if source == 0:
                    s.since_onset = 0
                return emit, target, s.since_onset * c.period_s if from_onset else 0.0
        return 0, s.state, 0.0
