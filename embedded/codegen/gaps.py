"""Works out what the C around the tick needs to keep time through a gap, as the driver does."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from fallgraph.embedded.codegen.alarms import alarm_states
from fallgraph.embedded.codegen.health import HealthCheck, health_check
from fallgraph.embedded.codegen.passes.intervals import bounds_of
from fallgraph.embedded.codegen.passes.labels import Named
from fallgraph.embedded.codegen.printing.interface import Interface, Sensor
from fallgraph.embedded.codegen.tick import Tick
from fallgraph.nodes.contract import MAX_COUNT
from fallgraph.nodes.machine import StateMachine
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.gaps import dropout_ticks, pose_sampling, timer_ticks
from fallgraph.runtime.compiler.ir import Array, Const, Expr, Load, Var, Variable
from fallgraph.runtime.compiler.program import Program, Setups
from fallgraph.runtime.language.plan import PlannedNode
from fallgraph.runtime.streaming.wake_on_motion import REPLAY_S

FILTER_SETTLING_S = 20  # in rest; no filter declares how long it needs


@dataclass(frozen=True)
class InputState:
    """Names the fields of the C state that track one input."""

    sensor: Sensor
    is_required: bool
    lost: str  # the caller has no sample
    missing: Var  # the tick has been told so
    since: Var | None
    clock: Var | None
    bridge_steps: int
    bridge_samples: int
    pose: tuple[int, int] | None  # an accelerometer keeps every so-manyth sample, and so many
    pose_clock: Var  # counts the samples among which it chooses
    sleep_phase: Var | None  # of a sensor that sleeps; from 0, a sample at its sleep rate is due
    health: HealthCheck | None


@dataclass(frozen=True)
class TimedNode:
    """Describes a node that keeps its state through a long gap."""

    timers: list[Var]
    clock: Var
    phase: Var | None
    lag: int
    gain: int  # its samples in `period` steps
    period: int
    state: Var | None  # of a state machine
    labels: list[Expr]  # of its states
    waits: list[tuple[int, Expr]]  # its states that have a timer, each with the timer's length
    passing: list[int]  # its states that it leaves at once
    alarm_states: list[int]  # those in which an alarm is under way


class GapPlan:
    """Holds the facts for `gaps.c.j2` and `time.c.j2`. All its counts of steps are in ticks."""

    def __init__(self, program: Program, setups: Setups, api: Interface, tick: Tick) -> None:
        self._program, self._setups = program, setups
        self._used = {variable.name: variable for variable in tick.variables}
        any_required = not all(sensor.input_port.input.optional for sensor in api.sensors)
        self.inputs = [self._input_state(sensor, api, any_required) for sensor in api.sensors]
        self.required = [entry for entry in self.inputs if entry.is_required]
        # This input's countdown to its health check also leads to the step's other rare work.
        regular = (x for x in self.inputs if x.health and not x.sensor.wanted)
        self.pacer = next(regular, None)
        self.timed = [self._timed(node) for node in program.nodes if node.setup.timers]
        self.machines = [timed for timed in self.timed if timed.state]
        self.look_ahead_steps, self.dropout_steps = (
            program.look_ahead_ticks,
            dropout_ticks(program),
        )
        # Past this, nothing more can come of a gap. Parameters may make a timer longer.
        tuned = [
            (x, wait) for x in self.timed for _, wait in x.waits if not isinstance(wait, Const)
        ]
        longest = sum(bounds_of(wait, tick.bounds)[1] * x.period / x.gain for x, wait in tuned)
        timers = timer_ticks(program, setups) + math.ceil(min(longest, MAX_COUNT))
        self.last_step = min(self.dropout_steps + timers, MAX_COUNT - 1)
        self.period = math.lcm(*(timed.period for timed in self.timed))
        self.kept: set[Variable] = set(tick.tuned)
        for node in (node for node in program.nodes if node.setup.timers):
            self.kept.update(self._state_of(node, node.setup.state))
        self.counters = [variable for node in program.nodes for variable in self._counters(node)]
        self.replay_steps = math.ceil(REPLAY_S * program.rate - 1e-9)
        # For so long after the last change of a counter, a held sample may still cause an event.
        reads = [read for event in program.events for read in event.reads]
        back_s = max((back_s for read in reads for back_s in read.horizon_s.values()), default=0)
        quiet_s = max((event.quiet_s for event in program.events), default=0)
        settling = math.ceil((back_s + quiet_s + FILTER_SETTLING_S) * program.rate)
        self.rest_steps = min(settling + self.look_ahead_steps, MAX_COUNT - 1)
        # In a gap only timers change anything, and their events come within so many steps.
        soonest = min((x.lag * x.period // x.gain for x in self.timed), default=0)
        latest = max(math.ceil((e.lag + 1) * program.rate / e.rate) for e in program.events)
        self.follow_up_steps = max(latest - soonest, 0) + self.period
        # Only a state machine's timers can be looked into. Any other's may end at any step.
        if len(self.machines) < len(self.timed):
            self.follow_up_steps = self.last_step
            self.rest_steps = min(self.rest_steps + self.last_step, MAX_COUNT - 1)

    @property
    def first_gap_steps(self) -> int:
        """Return how many steps of a gap are run before the rest may be only counted."""
        return self.dropout_steps if len(self.machines) == len(self.timed) else self.last_step

    def _counters(self, node: PlannedNode) -> Iterator[Var]:
        """Yield a node's integer state, whose change shows that something is still going on.

        Timers are left out, since their ends are known. So are nodes with windows, which forget
        all within the graph's horizon.
        """
        for key in node.setup.state if not node.setup.windows else ():
            slot = self._program.node_state.get((node.name, key))
            if slot and slot.variable.type != "float" and key not in node.setup.timers:
                yield from (x for x in self._state_of(node, [key]) if isinstance(x, Var))

    def _input_state(self, sensor: Sensor, api: Interface, any_required: bool) -> InputState:
        program, source = self._program, sensor.input_port.input
        mark = program.gap_marks[sensor.name]
        divider = program.dividers.get(source.sleep_rate) if source.sleep_rate else None
        has_since = mark.since.name in self._used
        return InputState(
            sensor,
            not (source.optional and any_required),
            api.own(f"{sensor.word}_lost"),
            mark.missing,
            mark.since if has_since else None,
            program.clocks[sensor.rate] if has_since else None,
            math.floor(source.bridge_s * program.rate + 1e-9),
            math.floor(source.bridge_s * source.rate + 1e-9),
            pose_sampling(source) if sensor.fill == "recent_mean" else None,
            program.clocks[source.sleep_rate or source.rate],
            divider.phase if divider else None,
            health_check(sensor),
        )

    def _state_of(self, node: PlannedNode, keys: Iterable[str]) -> Iterator[Var]:
        for key in keys:
            name = self._program.node_state[node.name, key].variable.name
            yield from (h for n, h in self._used.items() if name in (n, n.rpartition("_at")[0]))  # type: ignore[misc]

    def _timed(self, node: PlannedNode) -> TimedNode:
        program, setup = self._program, self._setups[node.name]
        gain, period = (node.rate / program.rate).as_integer_ratio()
        divider, state, waits, passing = program.dividers.get(node.rate), None, [], []
        if issubclass(node.flat.kind, StateMachine):
            state = next(self._state_of(node, ["state"]), None)
            slots = (s for s in program.slots.values() if s.owner == node.name and s.shape)
            table = next((self._used.get(slot.variable.name) for slot in slots), None)
            for i, transition in enumerate(setup.sizes["transitions"]):
                wait: Expr = ir.const(int(setup.constants["wait"][i]))
                if table and table.storage == "state":
                    wait = Load(table, ir.const(i)) if isinstance(table, Array) else table
                waits += [(transition.source, wait)] if transition.timed else []
                is_instant = not (
                    transition.when or transition.unless or setup.constants["wait"][i]
                )
                passing += [transition.source] if is_instant else []
        signal = node.outputs.get("state")
        return TimedNode(
            list(self._state_of(node, setup.timers)),
            program.clocks[node.rate],
            divider.phase if divider else None,
            node.lag,
            gain,
            period,
            state,
            [Named(i, "int", signal) for i in range(len(signal.type.labels))] if signal else [],
            list(dict.fromkeys(waits)),
            passing,
            alarm_states(node, program.events) if state else [],
        )
