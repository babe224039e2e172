"""Lowers a plan to a program, by inlining every live node's step into one tick."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fallgraph.nodes.contract import LIST_PORTS, type_of
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.gaps import GapTests
from fallgraph.runtime.compiler.ir import Array, Assign, Expr, If, Stmt, Var, op
from fallgraph.runtime.compiler.monotone import (
    ORDERINGS,
    MonotoneFunction,
    inner_level,
    split_curve,
)
from fallgraph.runtime.compiler.operations import Operations
from fallgraph.runtime.compiler.program import (
    MAX_STATE_BYTES,
    InputPort,
    Program,
    Setups,
    Slot,
    Untranslated,
)
from fallgraph.runtime.compiler.schedule import Task, nest, schedule
from fallgraph.runtime.compiler.subset import (
    Members,
    StepMistake,
    Untranslatable,
    View,
    from_python,
)
from fallgraph.runtime.compiler.timeline import SIGNAL_TYPES, Timeline
from fallgraph.runtime.compiler.translate import translate
from fallgraph.runtime.language.document import Where, refuse
from fallgraph.runtime.language.plan import Input, Plan, PlannedEvent, PlannedNode, PlannedSignal
from fallgraph.runtime.language.settings import PER_CHANNEL_PORTS

# A moment half-way between two samples goes to the later one, in any precision.
ROUNDING = 0.5 + 1 / 128


def lower(
    plan: Plan,
    events: Sequence[PlannedEvent],
    probes: Sequence[PlannedSignal],
    where: Where,
    operations: Operations,
) -> Program:
    """Build the tick that gives some events and signals. `operations` are those that the backend
    implements itself."""
    wanted = [*(read.signal for event in events for read in event.reads), *probes]
    inputs, nodes = plan.needed_for(wanted)
    if not inputs:
        raise refuse(where, "The graph reports nothing. Add `events:`, or record a signal.")
    rates = [sensor.rate for sensor in inputs] + [node.rate for node in nodes]
    program = Program(max(rates), nodes, list(events), list(probes))
    lowering = _Lowering(program, where, operations)
    for rate in sorted({*rates, *(s.sleep_rate for s in inputs if s.sleep_rate)}, reverse=True):
        lowering.time.add_clock(rate)
    lowering.time.add_rings([*nodes, *events])
    lowering.gaps = GapTests(lowering.time, inputs)
    for sensor in inputs:
        lowering.add_input(sensor)
    for node in nodes:
        lowering.add_node(node)
    for sensor in inputs:
        lowering.add_sensor_control(sensor, nodes)
    for index, event in enumerate(events):
        feeders = plan.needed_for([event.when.signal])[1]
        lowering.add_event(index, event, any(node.flat.kind.handles_gaps for node in feeders))
    for index, signal in enumerate(probes):
        guard = lowering.time.running(signal.type.rate, signal.lag)
        code = [ir.Probe(index, lowering.time.values[signal])]
        lowering.tasks.append(Task(signal.name, code, guard, root=True))
    program.tasks = schedule(lowering.tasks)
    program.body, program.rewind = nest(program.tasks), lowering.time.rewind()
    used = {part.name for part in ir.walk(program.body) if isinstance(part, Var | Array)}
    for step in program.untranslated:
        used.update(slot.variable.name for slot in step.state.values())
        used.update(slot.variable.name for slot in step.constants.values())
    program.slots = {name: slot for name, slot in program.slots.items() if name in used}
    return program


def _from_setup(node: str, section: str, key: str, setups: Setups) -> Any:
    return getattr(setups[node], section)[key]


class _Lowering:
    gaps: GapTests

    def __init__(self, program: Program, where: Where, operations: Operations) -> None:
        self.program, self.operations = program, operations
        self.time = Timeline(program, where)
        self.tasks, self.names = self.time.tasks, self.time.names
        self.curves: dict[Expr, tuple[MonotoneFunction, Expr]] = {}
        self.awake: dict[str, Var] = {}
        self.gates: dict[PlannedNode, Expr] = {}
        self.windows: dict[PlannedNode, dict[str, Expr]] = {}
        self.state_bytes = 0

    def add_input(self, sensor: Input) -> None:
        time, name = self.time, sensor.name
        axes = {1: ["value"], 3: "xyz"}.get(sensor.width) or [f"c{i}" for i in range(sensor.width)]
        values = sample = tuple(Var(self.names(name, axis), "float") for axis in axes)
        taken = due = time.due(sensor.rate)
        if sensor.sleep_rate:
            awake = self.awake[name] = time.variable(name, "awake", False)
            taken = op("and", due, op("or", awake, time.due(sensor.sleep_rate)))
            values = tuple(time.variable(name, f"held {axis}", 0.0) for axis in axes)
            code: list[Stmt] = [
                *map(Assign, values, sample),
                ir.Tally(name, "read", ir.const(1)),
                ir.Tally(name, "awake", ir.cast(awake, "int")),
            ]
            paid = op("or", awake, op("and", *time.fires(sensor.sleep_rate)))
            self.tasks.append(Task(name, code, (*time.fires(sensor.rate), paid), root=True))
        self.program.input_ports.append(InputPort(sensor, sample, due, taken))
        time.publish(sensor.signal, values, name)

    def add_sensor_control(self, sensor: Input, nodes: list[PlannedNode]) -> None:
        time, name = self.time, sensor.name
        if sensor.wake:
            code: list[Stmt] = [Assign(self.awake[name], time.values[sensor.wake][0])]
            guard = time.running(sensor.wake.type.rate, sensor.wake.lag)
            self.tasks.append(Task(name, code, guard, last=True))
        if sensor.buffer_samples is None:
            return
        depths = {
            node: max(time.oldest_age(r, node) + 1 for r in node.reads if r.signal is sensor.signal)
            for node in nodes
            if node is not sensor.watcher and any(r.signal is sensor.signal for r in node.reads)
        }
        clock, paid = self.program.clocks[sensor.rate], time.variable(name, "fetched", -1)
        time.marks[sensor.rate].append(paid)
        for node, depth in depths.items():
            if depth > sensor.buffer_samples:
                raise refuse(
                    node.where,
                    f"'{node.name}' reaches {depth} samples back in '{name}', whose buffer holds "
                    f"{sensor.buffer_samples}. Shorten its span, or enlarge the buffer.",
                )
            # A fetch brings all that any reader could want and that was not fetched before.
            amount = op("min", op("-", clock, paid), max(depths.values()))
            code = [ir.Tally(name, "read", amount), Assign(paid, clock)]
            guard = (*time.running(node.rate, node.lag), self.gates[node])
            self.tasks.append(Task(name, code, guard, root=True))

    def add_event(self, index: int, event: PlannedEvent, gaps_handled: bool) -> None:
        time, owner = self.time, f"event {event.name}"
        clock = self.program.clocks[event.rate]
        when = time.read(event.when, event, 0)
        ago_s = time.read(event.ago, event, 0) if event.ago else ir.const(0.0)
        details = tuple(time.read(read, event, 0) for read in event.details.values())
        last_true, quiet_until = time.variable(owner, "last", -2), time.variable(owner, "quiet", 0)
        quiet = time.variable(owner, "quiet for", round(event.quiet_s * event.rate), "constant")
        time.marks[event.rate] += [last_true, quiet_until]
        self.program.quiet_until[event.name] = quiet_until
        fire = (
            ir.Emit(index, op("-", clock, event.lag), ago_s, details),
            Assign(quiet_until, op("+", clock, quiet)),
        )
        test = op("and", op("!=", clock, op("+", last_true, 1)), op(">=", clock, quiet_until))
        guard = (*time.running(event.rate, event.lag), when)
        code: tuple[Stmt, ...] = If(test, fire), Assign(last_true, clock)
        if not gaps_handled:  # fill values alone raise no event
            code = (If(op("not", self.gaps.blind(event, event.when.horizon_s)), code),)
        self.tasks.append(Task(owner, code, guard, root=True))

    def slots(self, node: PlannedNode, section: str, owner: str) -> dict[str, Slot]:
        storage, slots = "state" if section == "state" else "constant", {}
        for key, value in getattr(node.setup, section).items():
            name, shape, kind = self.names(owner, key, section), np.shape(value), type_of(value)
            variable = (
                Array(name, kind, np.size(value), storage) if shape else Var(name, kind, storage)
            )
            source = partial(_from_setup, node.name, section, key)
            slots[key] = self.program.slots[name] = Slot(variable, node.name, shape, source, True)
            self.state_bytes += 8 * np.size(value)
        if self.state_bytes > MAX_STATE_BYTES:
            raise refuse(
                node.where,
                f"With '{node.name}' the graph's state passes the limit of "
                f"{MAX_STATE_BYTES >> 20} MiB. Make that node smaller.",
            )
        return slots

    def add_node(self, node: PlannedNode) -> None:
        if node.node.not_ready:
            raise refuse(node.where, f"{node.flat.description}: {node.node.not_ready}")
        time = self.time
        guard = time.running(node.rate, node.lag)
        first = time.starting(node.rate, node.lag)
        if node.gate:
            gate = self.gates[node] = time.read(node.gate, node, 0)
            was_open = time.variable(node.name, "was open", False)
            self.tasks.append(Task(node.name, [Assign(was_open, gate)], guard, last=True))
            guard, first = (*guard, gate), (*guard, gate, op("not", was_open))
        if node.ends:
            self.windows[node] = self.moving_window(node)
        constants, lacking = self.slots(node, "constants", node.name), node.optional_horizon_s
        values: dict[PlannedSignal, list[Expr]] = {signal: [] for signal in node.outputs.values()}
        for channel in range(node.channels):
            owner = f"{node.name} {channel}" if node.channels > 1 else node.name
            state, earlier = self.slots(node, "state", owner), len(self.tasks)
            self.program.node_state.update({(node.name, key): state[key] for key in state})
            ports = [self.port(node, key, channel) for key in node.ports]
            if node.flat.kind.start:
                code, _ = self.call(node, "start", owner, constants, state, ports)
                self.tasks += [Task(node.name, code, first)] if code else []
                if lacking and code and not node.setup.windows:
                    # A filter stays settled on its input, and so starts afresh when that is back.
                    again = self.gaps.incomplete(node, lacking, more=1)
                    self.tasks.append(Task(node.name, [If(again, tuple(code))], guard))
            code, result = self.call(node, "step", owner, constants, state, ports)
            results = self.match_outputs(node, result)
            if lacking:
                known = op("not", self.gaps.incomplete(node, lacking))
                results = [(x, op("and", v, known) if v.type == "bool" else v) for x, v in results]
            for signal, value in self.add_step(node, owner, guard, code, results):
                values[signal].append(value)
            for task in self.tasks[earlier:] if node.channels == 3 else ():
                task.channel = channel
        for signal, channels in values.items():
            time.publish(signal, tuple(channels), node.name)

    def port(self, node: PlannedNode, key: str, channel: int) -> Any:
        kind, reads = node.flat.kind.ports[key].kind, node.ports[key]
        width = reads[0].signal.type.width
        own = min(channel, width - 1) if kind in PER_CHANNEL_PORTS or width == 1 else None
        if reads[0].window:
            return self.time.history(reads[0], node, own)
        if own is not None and kind not in LIST_PORTS:
            return self.time.read(reads[0], node, own)
        return tuple(self.time.read(r, node, c) for r in reads for c in range(r.signal.type.width))

    def call(
        self,
        node: PlannedNode,
        which: str,
        owner: str,
        constants: dict[str, Slot],
        state: dict[str, Slot],
        ports: list[Any],
    ) -> tuple[list[Stmt], Any]:
        function, title = getattr(node.flat.kind, which), node.flat.description
        try:
            sizes = {key: from_python(value) for key, value in node.setup.sizes.items()}
            reads = [read for reads in node.ports.values() for read in reads]
            sizes |= self.windows.get(node, {})
            gaps = self.gaps.members(node, reads) if node.flat.kind.handles_gaps else {}
            c = Members("constant or size", {**gaps, **_members(constants), **sizes})
            arguments = [c, Members("state", _members(state)), *ports]
            code, result = translate(
                function, arguments, lambda k: self.names(owner, k, which), self.operations
            )
        except StepMistake as error:
            raise refuse(getattr(error, "where", node.where), f"{title}: {error}.") from error
        except Untranslatable as error:
            where = getattr(error, "where", node.where)
            if node.setup.windows:
                raise refuse(
                    where, f"{title} has a window, so it must keep to the step subset: {error}."
                ) from error
            constants = {**constants, **self.slots(node, "sizes", node.name)}
            step = Untranslated(function, node.name, constants, state, where, str(error))
            return self.call_untranslated(node, step, which, owner, ports)
        return list(ir.rewrite(code, self.compare_inner)), ir.rewrite(result, self.compare_inner)

    def moving_window(self, node: PlannedNode) -> dict[str, Expr]:
        """Return the sizes of a window that moments bound. They never leave its fixed bounds."""
        sizes, rate_hz = node.setup.sizes, node.node.rate_hz
        first, last = (Var(self.names(node.name, key, "own"), "int") for key in ("first", "last"))

        def offset(key: str, more: int) -> Expr:
            samples = op("*", self.time.read(node.ends[key], node, 0), rate_hz)
            return op(
                "max",
                ir.cast(op("floor", op("+", samples, more + ROUNDING)), "int"),
                sizes["first"],
            )

        opening = offset("from", 1) if "from" in node.ends else ir.const(sizes["opening"])
        closing = offset("to", 0) if "to" in node.ends else ir.const(sizes["last"])
        code = [
            Assign(last, op("min", closing, sizes["last"])),
            Assign(first, op("min", opening, last)),
        ]
        self.tasks.append(Task(node.name, code, self.time.fires(node.rate), lazy=True))
        return {
            "first": first,
            "last": last,
            "count": op("max", op("+", op("-", last, first), 1), 1),
        }

    def call_untranslated(
        self, node: PlannedNode, step: Untranslated, which: str, owner: str, ports: list[Any]
    ) -> tuple[list[Stmt], Any]:
        signal_types = [signal.type for signal in node.outputs.values()] if which == "step" else []
        kinds = [
            SIGNAL_TYPES[w.kind] for w in signal_types for _ in range(w.width // node.channels)
        ]
        results = tuple(Var(self.names(owner, f"result {i}"), k) for i, k in enumerate(kinds))
        several = isinstance(node.setup.out, Mapping) or len(results) > 1
        call = ir.Call(len(self.program.untranslated), tuple(ports), results, several)
        self.program.untranslated.append(step)
        # The call hides its use of the state, so show the scheduler that it has some.
        order = self.time.variable(owner, "calls", False)
        return [call, Assign(order, order)], results if several else (*results, None)[0]

    def match_outputs(self, node: PlannedNode, result: Any) -> list[tuple[PlannedSignal, Expr]]:
        values = [part for item in _as_tuple(result) for part in _as_tuple(item)]
        signals = [x for x in node.outputs.values() for _ in range(x.type.width // node.channels)]
        where = _where_defined(node)
        if len(values) != len(signals) or not all(isinstance(value, Expr) for value in values):
            raise refuse(
                where,
                f"{node.flat.description} declares {len(signals)} output value(s). "
                "Make its step return just that many numbers.",
            )
        for signal, value in zip(signals, values, strict=True):
            if (
                ir.widest([SIGNAL_TYPES[signal.type.kind], value.type])
                != SIGNAL_TYPES[signal.type.kind]
            ):
                raise refuse(
                    where,
                    f"{node.flat.description} declares {signal.type}, and its step returns "
                    f"{value.type}. Make them agree.",
                )
        return [
            (x, ir.cast(v, SIGNAL_TYPES[x.type.kind])) for x, v in zip(signals, values, strict=True)
        ]

    def add_step(
        self,
        node: PlannedNode,
        owner: str,
        guard: tuple[Expr, ...],
        code: list[Stmt],
        results: list[tuple[PlannedSignal, Expr]],
    ) -> list[tuple[PlannedSignal, Expr]]:
        """Add a step's tasks. What follows its last change of state is pure, and so can wait until
        it is needed."""
        cut = max((i + 1 for i, part in enumerate(code) if ir.has_effect(part)), default=0)
        effect, pure = code[:cut], code[cut:]
        tails: list[list[Stmt]] = []
        outputs: list[tuple[PlannedSignal, Expr]] = []
        for position, (signal, value) in enumerate(results):
            key = f"out {position}" if len(results) > 1 else "out"
            out = Var(self.names(owner, key, "own"), value.type)
            if node.gate and signal.type.kind != "flag":
                out = self.time.variable(owner, key, 0.0 if value.type == "float" else 0)
            elif not node.gate and isinstance(value, Var) and value.storage == "local":
                outputs.append((signal, value))
                continue
            if not node.gate and (split := split_curve(value)):
                curve, inner = split
                if inner in ir.walk(value):  # the result and its comparisons share the work
                    shared = Var(self.names(owner, f"{key} inner", "own"), "float")
                    tails.append([Assign(shared, inner)])
                    value, inner = ir.rewrite(value, partial(_swap, inner, shared)), shared
                self.curves[out] = curve, inner
            tails.append([Assign(out, value)])
            outputs.append((signal, out))
        if node.gate:
            self.tasks.append(Task(node.name, [*code, *(s for tail in tails for s in tail)], guard))
            return outputs
        self.tasks += [Task(node.name, effect, guard)] if effect else []
        fires = self.time.fires(node.rate)
        self.tasks += [Task(node.name, part, fires, lazy=True) for part in (pure, *tails) if part]
        return outputs

    def compare_inner(self, item: Any) -> Any:
        """Turn `sqrt(a) > level` into `a >= other level`, and likewise for angles."""
        if not (isinstance(item, ir.Op) and item.op in ORDERINGS and item.args[0] in self.curves):
            return item
        level = item.args[1]
        if not (isinstance(level, Var) and level.storage == "constant"):
            return item
        (curve, inner), slot = self.curves[item.args[0]], self.program.slots[level.name]
        key = "inner or equal" if "=" in item.op else "inner"
        new = Var(self.names(level.name, key, f"{item.op} {inner}"), "float", "constant")
        self.program.slots[new.name] = Slot(
            new,
            slot.owner,
            (),
            lambda setups: inner_level(curve, item.op, slot.value(setups)),
            True,
        )
        return op(">=" if curve.holds_above(item.op) else "<=", inner, new)


def _swap(old: Expr, new: Expr, item: Any) -> Any:
    return new if item == old else item


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _members(slots: dict[str, Slot]) -> dict[str, Any]:
    return {
        key: View(slot.variable, slot.shape) if isinstance(slot.variable, Array) else slot.variable
        for key, slot in slots.items()
    }


def _where_defined(node: PlannedNode) -> Where:
    code = getattr(node.flat.kind.step, "py_func", node.flat.kind.step).__code__
    return Where(None, label=f"{code.co_filename}:{code.co_firstlineno}")
