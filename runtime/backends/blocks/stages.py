"""Splits a tick, as it runs after start-up, into stages. Each is a short loop at one rate."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from enum import IntEnum
from fractions import Fraction
from functools import partial, reduce

import networkx as nx

from fallgraph.runtime.backends.blocks.axes import can_pack
from fallgraph.runtime.backends.ticks import MAX_SQUARE
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.gaps import without_gaps
from fallgraph.runtime.compiler.ir import Array, Assign, Const, Load, Op, Var, op, variables_in
from fallgraph.runtime.compiler.program import Program
from fallgraph.runtime.compiler.schedule import Task

GAP = Var("gap", "bool", "block")  # whether the block holds a row that is no sample
MAX_RATIO_TERM = 1 << 20  # keeps a clock times a ratio inside 64 bits for decades
MAX_REPEAT = 256
MAX_PACKED_TASKS = 24  # the state of more filters than these would not stay in registers


class NotVectorisable(Exception):
    """The program can only run tick by tick."""


class StageKind(IntEnum):
    """Says how a stage is sped up. Of the stages that could come next, the lowest kind does."""

    PURE = 0  # no state, so LLVM runs many samples in one vector register
    AXES = 1  # the three axes in one vector register
    PLAIN = 2
    HELD = 3  # reads only a slower signal, so one tick serves for several
    LOGIC = 4  # reads only flags, so it jumps to where one changes


@dataclass(eq=False)
class BlockStage:
    rate: Fraction
    tasks: list[Task] = field(default_factory=list)
    kind: StageKind = StageKind.PLAIN
    repeat: int = 1  # for HELD: how many ticks have the same outputs


def is_ring(item: object) -> bool:
    return isinstance(item, Array) and item.ring


def stores_ring(task: Task) -> bool:
    return any(map(is_ring, ir.written(task.code)))


class Splitter:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._check()
        self.rate_of_ring = {r: x.type.rate for x, rings in program.history.items() for r in rings}
        self.input_rings = {
            ring
            for input_port in program.input_ports
            for ring in program.history.get(input_port.input.signal, ())
        }
        self.settled_at = dict.fromkeys(program.clocks, 0)  # the clock by which all has started
        self.time = {*program.clocks.values(), *(d.phase for d in program.dividers.values())}
        self.time |= {part for cursor in program.cursors for part in (cursor.index, cursor.rest)}
        self.rates: dict[Task, Fraction] = {}
        for input_port in program.input_ports:
            square = reduce(partial(op, "+"), (op("*", v, v) for v in input_port.sample))
            check = Assign(GAP, op("|", GAP, op("not", op("<", square, MAX_SQUARE))))
            self.rates[Task(input_port.input.name, [check], ())] = input_port.input.rate
        for task in program.tasks:
            if settled := without_gaps(program, task):
                self._settle(settled)
        self.position = {task: i for i, task in enumerate(self.rates)}
        self.writers: dict[Var | Array, list[Task]] = defaultdict(list)
        for task in self.rates:
            for target in dict.fromkeys(ir.written(task.code)):
                self.writers[target] += [] if target == GAP else [task]

    def _check(self) -> None:
        program = self.program
        sensors = [input_port.input for input_port in program.input_ports]
        ratios = [one / other for one in program.clocks for other in program.clocks]
        if (
            program.probes
            or program.untranslated
            or any(s.sleep_rate or s.buffer_samples is not None for s in sensors)
            or any(read.feedback for node in program.nodes for read in node.reads)
            or any(ratio.numerator > MAX_RATIO_TERM for ratio in ratios)
        ):
            raise NotVectorisable

    def _settle(self, task: Task) -> None:
        """Keep a task as it runs once everything has started, with its rate out of its guard."""
        clocks = {clock: rate for rate, clock in self.program.clocks.items()}
        fires = {divider.fires: rate for rate, divider in self.program.dividers.items()}
        guard, rate, only_once = [], self.program.rate, False
        for test in task.guard:
            if isinstance(test, Var) and test in fires:
                rate = min(rate, fires[test])
            elif isinstance(test, Op) and isinstance(test.args[0], Var) and test.args[0] in clocks:
                clock, lag = clocks[test.args[0]], test.args[1]
                assert isinstance(lag, Const)
                self.settled_at[clock] = max(self.settled_at[clock], lag.value)
                only_once |= test.op == "=="
            else:
                guard.append(test)
        # Time is worked out from the block's start, and inputs are read where they lie.
        if not only_once and {*self.time, *self.input_rings}.isdisjoint(ir.written(task.code)):
            self.rates[replace(task, guard=tuple(guard))] = rate

    def stages(self) -> list[BlockStage]:
        network = self._pieces()
        order = list(nx.topological_sort(network))
        packed = {piece for piece in order if piece.kind is StageKind.AXES}
        # Axes are worth packing only for a filter. Otherwise many samples in a register do better.
        if not any(ir.has_effect(t.code) for p in packed for t in p.tasks if not stores_ring(t)):
            packed = set()
        for piece in order:
            if piece not in packed:
                self._classify(piece, list(network.predecessors(piece)))
        stages: list[BlockStage] = []
        stage_of: dict[BlockStage, BlockStage] = {}
        waiting = sorted(order, key=lambda piece: (piece.kind, self.position[piece.tasks[0]]))

        def fits(piece: BlockStage, stage: BlockStage | None) -> bool:
            """Return whether a piece can join a stage. A history is complete only after its
            stage."""
            return all(
                source in stage_of and not (edge["ring"] and stage_of[source] is stage)
                for source, edge in network.pred[piece].items()
            )

        while waiting:
            first = next(piece for piece in waiting if fits(piece, None))
            stages.append(stage := replace(first, tasks=[]))
            like = (first.rate, first.kind, first.repeat)
            while joining := [
                p for p in waiting if (p.rate, p.kind, p.repeat) == like and fits(p, stage)
            ]:
                if stage.kind is StageKind.AXES:
                    if len(stage.tasks) >= MAX_PACKED_TASKS:
                        break
                    joining = joining[:1]
                for piece in joining:
                    stage.tasks += piece.tasks
                    stage_of[piece] = stage
                    waiting.remove(piece)
            stage.tasks.sort(key=self.position.__getitem__)
        return stages

    def _pieces(self) -> nx.DiGraph:
        """Return the sets of tasks that must share a stage, and which set needs which."""
        network = nx.DiGraph()
        network.add_nodes_from(self.rates)
        for task in self.rates:
            for variable in variables_in((task.code, task.guard)):
                for writer in self.writers[variable]:
                    if writer is not task:
                        network.add_edge(writer, task, ring=is_ring(variable))
        joins = nx.DiGraph(network.edges)
        joins.add_nodes_from(network)
        for one, other in self._bonds(network):
            joins.add_edges_from([(one, other), (other, one)])
        piece_of: dict[Task, BlockStage] = {}
        packed = self._packed()
        for group in packed:
            nx.add_cycle(joins, group)
        for members in nx.strongly_connected_components(joins):
            tasks = sorted(members, key=self.position.__getitem__)
            if len({self.rates[task] for task in tasks}) > 1:
                raise NotVectorisable
            own = [task for task in tasks if not stores_ring(task)]
            kind = StageKind.AXES if own in packed else StageKind.PLAIN
            piece_of |= dict.fromkeys(tasks, BlockStage(self.rates[tasks[0]], tasks, kind))
        pieces = nx.DiGraph()
        pieces.add_nodes_from(piece_of[task] for task in self.rates)
        for writer, reader, ring in network.edges(data="ring"):
            source, target = piece_of[writer], piece_of[reader]
            if source is target and ring:
                raise NotVectorisable
            if source is not target:
                known = pieces.get_edge_data(source, target, {"ring": False})
                pieces.add_edge(source, target, ring=ring or known["ring"])
        return pieces

    def _bonds(self, network: nx.DiGraph) -> list[tuple[Task, Task]]:
        bonds = []
        for task in self.rates:
            for variable in variables_in((task.code, task.guard)):
                writers = [] if is_ring(variable) else self.writers[variable]
                # What is read in another stage is one number, as its only stage left it.
                shared = isinstance(variable, Array) or stores_ring(task)
                bonds += [(writer, writers[0]) for writer in writers]
                bonds += [
                    (writer, task)
                    for writer in writers
                    if (shared and self.rates[writer] == self.rates[task])
                    or self.position[writer] > self.position[task]
                ]
            readers = list(network.successors(task))
            value = task.code[0].value if isinstance(task.code[0], Assign) else None
            just_reads = task.lazy and len(task.code) == 1 and isinstance(value, Load)
            if just_reads and len(readers) == 1 and self._repeat([task]) == 1:
                bonds += [(task, readers[0])] * (self.rates[task] == self.rates[readers[0]])
        return bonds

    def _packed(self) -> list[list[Task]]:
        """Return the tasks of each node whose three axes do the same plain arithmetic."""
        by_node: dict[str, list[Task]] = defaultdict(list)
        for task in self.rates:
            if task.channel is not None:
                by_node[task.owner].append(task)
        return [
            tasks
            for tasks in by_node.values()
            if len({self.rates[task] for task in tasks}) == 1 and can_pack(tasks)
        ]

    def _repeat(self, tasks: list[Task]) -> int:
        """Return for how many ticks in a row these tasks read the same samples of a slower rate."""
        rate = self.rates[tasks[0]]
        own = {target for task in tasks for target in ir.written(task.code)}
        code = [(task.guard, task.code) for task in tasks if not stores_ring(task)]
        cursors = {cursor.index: cursor for cursor in self.program.cursors}
        ratios, lags = set(), []
        for variable in variables_in(code):
            if isinstance(variable, Array) and variable.ring:
                ratios.add(rate / self.rate_of_ring[variable])
            elif isinstance(variable, Var) and variable in cursors:
                lags.append(cursors[variable].lag)
            elif variable.storage != "constant" and not (
                variable.storage == "local" and variable in own
            ):
                return 1
        ratio = ratios.pop() if len(ratios) == 1 else Fraction(1)
        in_step = ratio.denominator == 1 and not any(lag % ratio for lag in lags)
        return int(ratio) if in_step and ratio <= MAX_REPEAT else 1

    def _classify(self, piece: BlockStage, sources: list[BlockStage]) -> None:
        work = [task for task in piece.tasks if not stores_ring(task)] or piece.tasks
        always = [task.code for task in work if not task.guard]
        decided = {
            target
            for source in sources
            if source.kind is StageKind.LOGIC
            for task in source.tasks
            for target in ir.written(task.code)
            if not is_ring(target)
        }
        own = {target for task in work for target in ir.written(task.code)}
        numbers = [
            variable
            for variable in variables_in(always)
            if variable.type == "float" and variable.storage != "constant"
            if variable not in own and variable not in decided
        ]
        simple = all(
            not task.guard and (stores_ring(task) or not ir.has_effect(task.code)) for task in work
        ) and not any(isinstance(part, ir.For | ir.While) for part in ir.walk(always))
        piece.repeat = self._repeat(piece.tasks)
        if piece.repeat > 1:
            piece.kind = StageKind.HELD
        else:
            piece.kind = (
                StageKind.LOGIC if not numbers else StageKind.PURE if simple else StageKind.PLAIN
            )
