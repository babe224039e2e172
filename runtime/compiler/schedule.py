"""Orders the tasks of one tick, and runs each pure task only when its result can matter."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import Array, Expr, Stmt, Var

# Skipping less work than this costs more in branches than it saves.
WORTH_A_BRANCH = 12
_COST = {"/": 4, "sqrt": 6} | {f: 30 for f in ir.MATH_FUNCTIONS if f != "sqrt"}
_COST |= {"median": 4, "cosine": 20, "angle": 50} | dict.fromkeys(ir.WINDOWS, 32)


@dataclass(eq=False)
class Task:
    """A task holds some statements, and the conditions under which they run."""

    owner: str
    code: Sequence[Stmt]
    guard: tuple[Expr, ...]
    lazy: bool = False  # changes no state, so it may run under more conditions than its guard
    root: bool = False  # has an effect outside the graph
    last: bool = False  # prepares the next tick, so it runs after all that reads this one
    channel: int | None = None  # where a node runs its step on each axis
    position: int = 0
    needs: list["Task"] = field(default_factory=list)


def _cost(item: Any) -> int:
    total = 0
    for part in ir.walk(item):
        if isinstance(part, ir.For | ir.While):
            total += 8 * _cost(part.body)
        elif isinstance(part, ir.Op | ir.Load):
            total += _COST.get(getattr(part, "op", ""), 1)
    return total


def schedule(tasks: list[Task]) -> list[Task]:
    """Return the tasks that matter, in their best order. `tasks` come in an order that would
    work."""
    writers: dict[Var | Array, list[Task]] = defaultdict(list)
    for position, task in enumerate(tasks):
        task.position = position
        for target in dict.fromkeys(ir.written(task.code)):
            writers[target].append(task)
    live = _live(tasks, writers)
    _narrow_guards(live, writers)
    ordered = _order([task for task in live if not task.last])
    return [*ordered, *(task for task in live if task.last)]


def _live(tasks: list[Task], writers: dict[Var | Array, list[Task]]) -> list[Task]:
    waiting = [task for task in tasks if task.root]
    live = set(waiting)
    while waiting:
        task = waiting.pop()
        feeders = [w for v in ir.variables_in((task.code, task.guard)) for w in writers[v]]
        task.needs = [w for w in feeders if w.position < task.position and not w.last]
        waiting += [w for w in dict.fromkeys(feeders) if w not in live]
        live.update(feeders)
    return [task for task in tasks if task in live]


def _narrow_guards(tasks: list[Task], writers: dict[Var | Array, list[Task]]) -> None:
    """Put each lazy task under the conditions that all its readers share."""
    cost: dict[Task, int] = {}
    for task in tasks:
        cost[task] = min(_cost(task.code) + sum(cost[n] for n in task.needs), 999) * task.lazy

    def sources(item: Any) -> list[Task]:
        return [w for v in ir.variables_in(item) for w in writers[v] if w in cost and not w.last]

    shared: dict[Task, list[Expr]] = {}

    def demand(reader: Task, item: Any, conditions: Sequence[Expr]) -> None:
        for source in sources(item):
            if source.lazy and source is not reader:
                so_far = shared.get(source, conditions)
                shared[source] = [condition for condition in so_far if condition in conditions]

    for task in reversed(tasks):
        task.guard = tuple(dict.fromkeys([*task.guard, *shared.get(task, ())]))
        for depth, condition in enumerate(task.guard):
            demand(task, condition, task.guard[:depth])
        task.needs = list(dict.fromkeys([*task.needs, *sources(task.guard)]))
        task.needs = [need for need in task.needs if need is not task]
        value = getattr(task.code[0], "value", None) if len(task.code) == 1 else None
        is_logic = isinstance(value, ir.Op) and value.op in ("and", "or")
        if not (value and is_logic and all(isinstance(arg, Var) for arg in value.args)):
            demand(task, task.code, task.guard)
            continue
        earlier: list[Expr] = []
        price = {arg: sum(cost[source] for source in sources(arg)) for arg in value.args}
        for arg in sorted(price, key=price.__getitem__):
            demand(task, arg, [*task.guard, *(earlier if price[arg] > WORTH_A_BRANCH else ())])
            earlier.append(arg if value.op == "and" else ir.op("not", arg))


def _order(tasks: list[Task]) -> list[Task]:
    """Sort the tasks by their needs, staying under the same conditions for as long as possible."""
    unmet = {task: len(task.needs) for task in tasks}
    readers: dict[Task, list[Task]] = defaultdict(list)
    for task in tasks:
        for need in task.needs:
            readers[need].append(task)
    ready: dict[tuple[Expr, ...], list[tuple[int, Task]]] = defaultdict(list)
    for task in tasks:
        if not task.needs:
            ready[task.guard].append((task.position, task))
    ordered: list[Task] = []
    current: tuple[Expr, ...] = ()

    def preference(guard: tuple[Expr, ...]) -> tuple[int, ...]:
        common = 0
        while guard[common : common + 1] == current[common : common + 1] != ():
            common += 1
        return -common, len(guard), ready[guard][0][0]

    while ready:
        current = current if current in ready else min(ready, key=preference)
        task = heapq.heappop(ready[current])[1]
        if not ready[current]:
            del ready[current]
        ordered.append(task)
        for reader in readers[task]:
            unmet[reader] -= 1
            if not unmet[reader]:
                heapq.heappush(ready[reader.guard], (reader.position, reader))
    assert len(ordered) == len(tasks), "a guard depends on what it guards"
    return ordered


def nest(tasks: list[Task], depth: int = 0) -> tuple[Stmt, ...]:
    """Return the tasks' statements, under one `if` for each run of a shared condition."""
    out: list[Stmt] = []
    for condition, run in groupby(tasks, lambda task: task.guard[depth : depth + 1]):
        if condition:
            inner = nest(list(run), depth + 1)
            if len(inner) == 1 and isinstance(inner[0], ir.If) and not inner[0].orelse:
                out.append(ir.If(ir.op("and", condition[0], inner[0].test), inner[0].body))
            else:
                out.append(ir.If(condition[0], inner))
            continue
        for owner, own in groupby(run, lambda task: task.owner):
            out += [ir.Note(owner), *(statement for task in own for statement in task.code)]
    return tuple(out)
