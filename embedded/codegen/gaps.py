"""Works out what the C around the tick needs to keep time through a gap, as the driver does."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from fallgraph.embedded.codegen.passes.intervals import bounds_of
from fallgraph.embedded.codegen.passes.labels import Named
from fallgraph.embedded.codegen.printing.interface import Interface, Sensor
from fallgraph.embedded.codegen.tick import Tick
from fallgraph.nodes.contract import MAX_COUNT
from fallgraph.nodes.machine import StateMachine
from fallgraph.recordings.kinds import KINDS
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.gaps import dropout_ticks, pose_sampling, timer_ticks
from fallgraph.runtime.compiler.ir import Array, Const, Expr, Load, Var, Variable
from fallgraph.runtime.compiler.program import Program, Setups
from fallgraph.runtime.language.plan import PlannedNode


@dataclass(frozen=True)
class InputState:
    """Names the fields of the C state that track one input."""

    sensor: Sensor
    is_required: bool
    lost: str  # the caller has no sample
    missing: Var  # the tick has been told so
    since: Var | None
    clock: Var | None
    at_rest: list[float]  # the fill value before any sample, as the C takes it
    bridge_steps: int
    pose: tuple[int, int] | None  # an accelerometer keeps every so-manyth sample, and so many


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


class GapPlan:
    def __init__(self, program: Program, setups: Setups, api: Interface, tick: Tick) -> None:
        self._program, self._setups = program, setups
        self._used = {variable.name: variable for variable in tick.variables}
        any_required = not all(sensor.input_port.input.optional for sensor in api.sensors)
        self.inputs = [self._input_state(sensor, api, any_required) for sensor in api.sensors]
        self.required = [entry for entry in self.inputs if entry.is_required]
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

    @property
    def is_quiet_in_first_states(self) -> bool:
        """Return whether nothing is due while each machine is in its first state."""
        waits_at_rest = any(state == 0 for timed in self.timed for state, _ in timed.waits)
        return len(self.machines) == len(self.timed) and not waits_at_rest

    def _input_state(self, sensor: Sensor, api: Interface, any_required: bool) -> InputState:
        program, source = self._program, sensor.input_port.input
        mark = program.gap_marks[sensor.name]
        rest = (KINDS[sensor.kind].at_rest * source.width)[: source.width]
        if sensor.encoding:
            rest = sensor.encoding.encode([rest]).ravel().tolist()  # type: ignore[arg-type]
        has_since = mark.since.name in self._used
        return InputState(
            sensor,
            not (source.optional and any_required),
            api.own(f"{sensor.word}_lost"),
            mark.missing,
            mark.since if has_since else None,
            program.clocks[sensor.rate] if has_since else None,
            [0.0] if sensor.relative else list(rest),
            math.floor(source.bridge_s * program.rate + 1e-9),
            pose_sampling(source) if sensor.fill == "recent_mean" else None,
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
        )
