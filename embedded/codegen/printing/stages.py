"""Cuts a long tick into functions, each of a few nodes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from fallgraph.embedded.codegen.passes.flow import own_reads
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.ir import (
    Assign,
    Block,
    If,
    Stmt,
    Var,
    Variable,
    statements_in,
    variables_in,
    with_blocks,
)

MAX_SIZE = 220  # operations and variables, which make about 40 lines


@dataclass(frozen=True)
class StageCall(ir.Note):
    """Calls a function that holds `body`. `owner` is the node with the most code in it."""

    body: Block


def first_owner(statement: Stmt) -> str | None:
    """Return a statement's node. A condition that the scheduler made counts to what it guards."""
    while isinstance(statement, If) and statement.body:
        statement = statement.body[0]
    return statement.owner if isinstance(statement, ir.Note) else None


def owners_in(item: Block) -> list[str]:
    return list(dict.fromkeys(x.owner for x in statements_in(item) if isinstance(x, ir.Note)))


def _size(item: object) -> int:
    return sum(1 for _ in ir.walk(item))


def _pieces(block: Block) -> Iterator[Block]:
    """Split a block wherever another node's code begins."""
    starts = [i for i, item in enumerate(block) if not i or first_owner(item)]
    yield from (block[a:b] for a, b in zip(starts, [*starts[1:], len(block)], strict=True))


def _stage(body: Block) -> StageCall:
    sizes: Counter[str] = Counter()
    owner = ""
    for item in ir.walk(body):
        owner = item.owner if isinstance(item, ir.Note) else owner
        sizes[owner] += bool(owner)
    return StageCall(sizes.most_common(1)[0][0], body)


def staged(block: Block, whole: bool = True) -> Block:
    """Return the block as calls of stages. Conditions over many nodes stay, as its outline."""
    if whole and _size(block) <= MAX_SIZE:
        return block
    outline: list[Stmt] = []
    waiting: Block = ()
    for piece in _pieces(block):
        first = piece[0]
        is_long = isinstance(first, If) and _size(piece) > MAX_SIZE and first_owner(first)
        if waiting and (is_long or _size(waiting) + _size(piece) > MAX_SIZE):
            outline.append(_stage(waiting))
            waiting = ()
        if is_long and isinstance(first, If):
            outline += [If(first.test, staged(first.body, False), first.orelse), *piece[1:]]
        else:
            waiting += piece
    return (*outline, *([_stage(waiting)] if waiting else []))


def stages_in(outline: Block) -> list[StageCall]:
    return [item for item in statements_in(outline) if isinstance(item, StageCall)]


def shared_locals(outline: Block) -> list[Variable]:
    """Return the locals that more than one function uses."""
    bodies = [*(stage.body for stage in stages_in(outline)), outline]
    uses = Counter(h for body in bodies for h in variables_in(body) if h.storage == "local")
    return [variable for variable, count in uses.items() if count > 1]


def _flat(block: Block) -> Block:
    """Return the block with each stage's statements in place of its call."""
    parts = (x.body if isinstance(x, StageCall) else (with_blocks(x, _flat),) for x in block)
    return tuple(item for part in parts for item in part)


def _read_unset(block: Block, done: set[Variable]) -> set[Variable]:
    """Return what the block may read before setting it. `done` gains what it surely sets."""
    unset: set[Variable] = set()
    for item in block:
        unset |= set(variables_in(own_reads(item))) - done
        if isinstance(item, If):
            yes, no = set(done), set(done)
            unset |= _read_unset(item.body, yes) | _read_unset(item.orelse, no)
            done |= yes & no
        elif isinstance(item, ir.For | ir.While):
            unset |= _read_unset(item.body, set(done))
        else:
            done.update(ir.written(item))
    return unset


def with_zeroing(outline: Block, shared: set[Variable]) -> Block:
    """Zero each shared local that may be read unset. To clear them all would call memset."""
    used = [variables_in(_flat((item,))) for item in outline]
    uses = Counter(variable for own in used for variable in own)
    unset, result = _read_unset(_flat(outline), set()) & shared, list[Stmt]()
    for item, own in zip(outline, used, strict=True):
        if isinstance(item, If) and stages_in((item,)):
            elsewhere = variables_in((item.test, item.orelse))
            inner = {
                variable for variable in unset if uses[variable] == 1 and variable not in elsewhere
            }
            item = If(item.test, with_zeroing(item.body, inner), item.orelse)
            own = [variable for variable in own if variable not in inner]
        for variable in (
            variable for variable in own if variable in unset and isinstance(variable, Var)
        ):
            result.append(Assign(variable, ir.cast(ir.const(0), variable.type)))
            unset.remove(variable)
        result.append(item)
    return tuple(result)
