"""The live part of a graph as an SVG. Cards are opaque, so any page colour suits it."""

import json
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from html import escape
from pathlib import PurePath
from typing import Any

from fallgraph.evaluation.explaining.words import (
    live_part,
    one_line,
    phrases,
    rate_text,
    short_names,
    split_scope,
)
from fallgraph.evaluation.pictures.layout import MARGIN, Point, Route, lay_out
from fallgraph.evaluation.selection import GraphLike, as_graph
from fallgraph.nodes.machine import StateMachine
from fallgraph.nodes.presence import Present
from fallgraph.nodes.rules import IsLabel
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.groups import gates_of
from fallgraph.runtime.language.plan import (
    Input,
    PlannedEvent,
    PlannedNode,
    PlannedSignal,
    outermost,
)
from fallgraph.runtime.language.schema import list_of

PADDING, LINE_HEIGHT, TRANSITION_HEIGHT = 9, 14, 21
NAME_SIZE, DETAIL_SIZE = 12.5, 11
WRAP_WIDTH, TRANSITION_WRAP_WIDTH = 135, 330
MAX_TEXT, EXPRESSION_WIDTH = 44, 30
FEW_NODES = 20  # a graph with no more is drawn with its sub-graphs open
MAX_DRAWN_NODES = 300  # where nobody asked for the drawing

# Fill and outline.
CARDS = {
    "input": ("#d8ecff", "#3b82c4"),
    "number": ("#f6f8fa", "#8c959f"),
    "flag": ("#fff3d1", "#c99718"),
    "label": ("#efe6ff", "#8b63d2"),
    "part": ("#e3f4ec", "#3d9970"),
    "event": ("#ffdfdc", "#d9463e"),
}
# Colour, dashes, and the legend's word.
ARROWS = {
    "signal": ("#848d97", "none", ""),
    "gate": ("#1a9e77", "5 3", "gate"),
    "back": ("#c960b0", "2 3", "feedback"),
}
_STYLE = (
    ".fg text{font:11px Helvetica,Arial,'Liberation Sans',sans-serif;fill:#39424c;"
    "text-anchor:middle}.fg .n{font-size:12.5px;font-weight:700;fill:#14191f}"
    ".fg .s{font-weight:400;fill:#59636e}.fg .l{text-anchor:start}.fg .r{fill:#0b5cad}"
    ".fg .g{fill:#0c6b50}.fg .e{fill:#b3261e;font-weight:700}.fg .k{fill:#7d8590}"
    ".fg path{fill:none;stroke-width:1.3}"
)


@dataclass
class _Card:
    """The box of an input, node, sub-graph or event."""

    kind: str
    name: str
    details: list[tuple[str, str]]  # text and class
    states: dict[str, list[tuple[list[str], str, str]]] = field(default_factory=dict)

    @property
    def head_height(self) -> float:
        return 24 + LINE_HEIGHT * len(self.details)

    @property
    def columns(self) -> list[float]:
        """Return the widths of the states, the conditions, the targets and the emitted names."""
        transitions = [
            transition for transitions in self.states.values() for transition in transitions
        ]
        pill = max(_width(state, DETAIL_SIZE) for state in self.states) + 18
        rule = max(
            (_width(line, DETAIL_SIZE) for transition in transitions for line in transition[0]),
            default=0,
        )
        emit = max(
            (_width(transition[2], NAME_SIZE) + 8 for transition in transitions if transition[2]),
            default=0,
        )
        return [pill, rule + 38, pill, emit]

    @property
    def size(self) -> Point:
        texts = [_width(text, DETAIL_SIZE) for text, _ in self.details]
        width = max(_width(self.name, NAME_SIZE) * 1.07, *texts, 36)
        height = self.head_height
        if self.states:
            width = max(width, sum(self.columns))
            height += sum(map(_state_height, self.states.values())) + 2
        return 2 * round(width / 2 + PADDING), height


def draw_graph(graph: GraphLike, *, expand: bool | None = None) -> str:
    """Draw the inputs, nodes and events that are in use, from top to bottom, as SVG text.

    In a large graph each sub-graph is one card. `expand` opens or closes them in any graph.
    """
    return drawing_of(as_graph(graph), expand)


def drawing_of(graph: Graph, expand: bool | None, names_signals: bool = False) -> str:
    """Draw a graph. With `names_signals`, each card lists its signals, for a page to plot."""
    inputs, live = live_part(graph)
    names, events = short_names(graph), graph.plan.events
    # `machine.fall` is written as a name, so it is drawn as an arrow from the machine.
    nodes = [n for n in live if n.flat.kind not in (IsLabel, Present) or n.name in graph.flat.nodes]
    parents = outermost(live)
    is_open = len({parents[node] for node in nodes}) <= FEW_NODES if expand is None else expand
    groups: dict[str, list[PlannedNode]] = {}
    for node in nodes:
        parent = parents[node]
        path = parent.flat.scope if parent.flat.source else parent.title
        groups.setdefault(
            parent.title if is_open or not path else path.partition(".")[0], []
        ).append(node)
    cards = [_input_card(sensor) for sensor in inputs]
    cards += [_group_card(graph, name, group, names) for name, group in groups.items()]
    cards += [_event_card(event) for event in events]
    parts_of_cards: list[Any] = [*([x] for x in inputs), *groups.values(), *([e] for e in events)]
    index: dict[Any, int] = {part: i for i, own in enumerate(parts_of_cards) for part in own}
    arrows = _arrows(graph, inputs, [*nodes, *events], index)
    layout = lay_out([card.size for card in cards], [(a, b, s == "back") for a, b, s in arrows])
    legend, legend_width = _legend({c.kind for c in cards}, {a[2] for a in arrows}, layout.height)
    width, height = round(max(layout.width, legend_width)), round(layout.height + 26)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" class="fg" role="img" width="{width}" '
        f'height="{height}" viewBox="0 0 {width} {height}">',
        f"<title>{escape(one_line(graph.name, 200))}</title><style>{_STYLE}</style>",
        f'<g transform="translate({(width - layout.width) / 2:.0f})">',
    ]
    for style, (colour, dashes, _) in ARROWS.items():
        routes = [r for r, arrow in zip(layout.routes, arrows, strict=True) if arrow[2] == style]
        if routes:
            curves, heads = ("".join(map(shape, routes)) for shape in (_curve, _head))
            parts.append(f'<path stroke="{colour}" stroke-dasharray="{dashes}" d="{curves}"/>')
            parts.append(f'<path style="fill:{colour}" d="{heads}"/>')
    for card, at, own in zip(cards, layout.corners, parts_of_cards, strict=True):
        drawn = _draw_card(card, at)
        if names_signals:
            listed = json.dumps([signal.name for signal in _signals_given(own, [*live, *events])])
            drawn = f'<g data-signals="{escape(listed)}">{drawn}</g>'
        parts.append(drawn)
    return "\n".join([*parts, "</g>", legend, "</svg>\n"])


def _signals_given(
    parts: list[Any], readers: list[PlannedNode | PlannedEvent]
) -> list[PlannedSignal]:
    """Return the signals that a card gives to the others, or the flag behind an event."""
    if isinstance(last := parts[-1], Input):
        return [last.signal]
    if isinstance(last, PlannedEvent):
        signal = last.when.signal
        return [
            signal.node.reads[0].signal
            if signal.node and signal.node.flat.kind is IsLabel
            else signal
        ]
    if last.flat.kind is StateMachine:
        return [last.outputs["state"]]
    read = {read.signal for reader in readers if reader not in parts for read in reader.reads}
    return [signal for node in parts for signal in node.outputs.values() if signal in read]


def _arrows(
    graph: Graph,
    inputs: list[Input],
    readers: list[PlannedNode | PlannedEvent],
    index: dict[Any, int],
) -> list[tuple[int, int, str]]:
    def source(signal: PlannedSignal) -> int:
        if signal.node is None:
            return index[graph.plan.inputs[signal.name]]
        return (
            index[signal.node] if signal.node in index else source(signal.node.ports["x"][0].signal)
        )

    arrows = {(source(sensor.wake), index[sensor]): "back" for sensor in inputs if sensor.wake}
    gated: dict[int, int] = {}  # for a card, the card of its gate
    for reader in readers:
        gate, target = getattr(reader, "gate", None), index[reader]
        reads = [read for read in reader.reads if read is not gate]
        if isinstance(reader, PlannedEvent):  # its details only come along
            reads = [reader.when]
        for read in reads:
            arrows[source(read.signal), target] = "back" if read.feedback else "signal"
        if gate:
            # One arrow leads into a gated chain. Its later cards only name the gate.
            before = [gated.get(source(read.signal)) for read in reads]
            if (opener := gated.setdefault(target, source(gate.signal))) not in before:
                arrows.setdefault((opener, target), "gate")
    return [(*ends, style) for ends, style in arrows.items() if ends[0] != ends[1]]


def _width(text: str, size: float) -> float:
    """Estimate a text's width in Helvetica, erring on the wide side."""

    def em(character: str) -> float:
        if character in "iljtf.,:;'|!()-/ r":
            return 0.32
        if character in "mwMW%…@" or unicodedata.east_asian_width(character) in "WF":
            return 1.0 if character > "\xff" else 0.9
        return 0.72 if character.isupper() or character > "\xff" else 0.57

    return size * sum(map(em, text))


def _wrap(items: Iterable[str], width: float, joint: str = ", ") -> list[str]:
    lines: list[str] = []
    for item in (one_line(item, MAX_TEXT) for item in items):
        if lines and _width(lines[-1] + joint + item, DETAIL_SIZE) <= width:
            lines[-1] += joint + item
        else:
            lines.append(item)
    return lines


def _input_card(sensor: Input) -> _Card:
    details = [(f"{sensor.kind} in {sensor.signal.type.unit}", "")]
    place = f", {one_line(sensor.worn, MAX_TEXT)}" if sensor.worn else ""
    details.append((rate_text(sensor.rate) + place, "r"))
    if sensor.sleep_rate:
        details.append((f"sleeps at {rate_text(sensor.sleep_rate)}", "r"))
    if sensor.buffer_samples is not None:
        details.append((f"buffer of {sensor.buffer_samples} samples", ""))
    return _Card("input", one_line(sensor.name, MAX_TEXT), details)


def _group_card(
    graph: Graph, name: str, nodes: list[PlannedNode], names: dict[PlannedSignal, str]
) -> _Card:
    written = graph.document["nodes"].get(name, {})
    named = [node for node in nodes if not node.flat.source]
    if name in graph.flat.nodes or name == nodes[-1].title or len(nodes) == 1:
        return _node_card(graph, (named or nodes)[-1], names, len(nodes) > 1)
    details = [(one_line(PurePath(str(written.get("use", ""))).name, MAX_TEXT), "")]
    details.append((f"{len(named)} nodes", ""))
    if gates := [str(gate) for _, gate in gates_of(written)] if written else []:
        details.append((one_line(f"while {' and '.join(gates)}", MAX_TEXT), "g"))
    return _Card("part", one_line(name, MAX_TEXT), details)


def _node_card(
    graph: Graph, node: PlannedNode, names: dict[PlannedSignal, str], has_inner: bool
) -> _Card:
    """Return a node's card. It shows an expression of several nodes as it was written."""
    settings, outputs = graph.settings_of(node), list(node.outputs.values())
    first, *rest = [*phrases(node, settings)] or [""]
    texts = _wrap(filter(None, [node.flat.kind.name, first]), WRAP_WIDTH, " ")
    if [*node.ports] == ["x", "y"]:  # their order may matter, and arrows do not show it
        rest += [f"{key}: {node.flat.ports[key][0].shown}" for key in node.ports]
    texts += _wrap(rest, WRAP_WIDTH)
    if text := node.flat.source or (has_inner and node.flat.expression):
        text = re.sub(r"(?<=\d) (?=[^\W\d]|%)", "\0", text)  # a number stays with its unit
        texts = textwrap.wrap(text, EXPRESSION_WIDTH, max_lines=8, placeholder=" …")
        texts = [one_line(line, MAX_TEXT) for line in texts]
    elif has_inner and node.flat.kind is not StateMachine:
        texts += _wrap((x.shown for x in node.flat.references if x.source), WRAP_WIDTH)
    sources = [read.signal.type for reads in node.ports.values() for read in reads]
    unit = outputs[0].type.unit
    news = [f"in {unit}"] if len(outputs) == 1 and unit not in ("", sources[0].unit) else []
    news += [f"at {rate_text(node.rate)}"] if node.rate != sources[0].rate else []
    details = [(text, "") for text in texts] + [
        (text, "r") for text in _wrap(news, WRAP_WIDTH, " ")
    ]
    if node.gate:
        gate = names.get(node.gate.signal, node.gate.signal.source)
        details.append((f"while {one_line(gate, MAX_TEXT)}", "g"))
    name = names.get(outputs[0], node.title) if len(outputs) == 1 else node.title
    if node.flat.source and name == node.title:  # its text is on the card already
        name = node.place.strip(" ()") or "condition"
    kind = outputs[0].type.kind if len(outputs) == 1 else "label"
    card = _Card(kind, one_line(name, MAX_TEXT), details)
    if node.flat.kind is StateMachine:
        for state, transitions in settings["states"].items():
            card.states[one_line(state, MAX_TEXT)] = [
                _transition(m) for m in list_of(transitions or None)
            ]
    return card


def _transition(transition: dict[str, Any]) -> tuple[list[str], str, str]:
    needs = [
        *list_of(transition.get("when")),
        *(f"not {name}" for name in list_of(transition.get("unless"))),
    ]
    words = [f"after {transition['after']}"] if "after" in transition else []
    words += [f"{'and' if i else 'if'} {need}" for i, need in enumerate(needs)]
    lines = _wrap(words or ["at once"], TRANSITION_WRAP_WIDTH, " ")
    return (
        lines,
        one_line(transition["to"], MAX_TEXT),
        one_line(transition.get("emit", ""), MAX_TEXT),
    )


def _transition_height(transition: tuple[list[str], str, str]) -> float:
    return TRANSITION_HEIGHT + LINE_HEIGHT * (len(transition[0]) - 1)


def _state_height(transitions: list[tuple[list[str], str, str]]) -> float:
    return max(sum(map(_transition_height, transitions)), TRANSITION_HEIGHT) + 6


def _event_card(event: PlannedEvent) -> _Card:
    texts, node = ["event"], event.when.signal.node
    if node and node.flat.kind is IsLabel and not node.name.endswith(f".{event.name}"):
        texts.append(f"on {node.name}")
    texts += [f"quiet for {event.quiet_s:g} s"] if event.quiet_s else []
    details = [(text, "") for text in _wrap(texts, WRAP_WIDTH)]
    return _Card("event", one_line(event.name, MAX_TEXT), details)


def _text(x: float, y: float, text: str, style: str = "") -> str:
    styled = f' class="{style}"' if style else ""
    return f'<text x="{x:.0f}" y="{y:.0f}"{styled}>{escape(text)}</text>'


def _box(x: float, y: float, size: Point, radius: float, fill: str, outline: str) -> str:
    return (
        f'<rect x="{x:.0f}" y="{y:.0f}" width="{size[0]:.0f}" height="{size[1]:.0f}" '
        f'rx="{radius}" fill="{fill}" stroke="{outline}"/>'
    )


def _draw_card(card: _Card, corner: Point) -> str:
    (x, y), size = corner, card.size
    middle, (scope, name) = x + size[0] / 2, split_scope(card.name)
    scope = f'<tspan class="s">{escape(scope)}.</tspan>' if scope else ""
    parts = [
        _box(x, y, size, 14 if card.kind in ("input", "event") else 5, *CARDS[card.kind]),
        f'<text x="{middle:.0f}" y="{y + 16:.0f}" class="n">{scope}{escape(name)}</text>',
    ]
    for row, (text, style) in enumerate(card.details):
        parts.append(_text(middle, y + 30 + LINE_HEIGHT * row, text, style))
    if card.states:
        parts += _draw_states(card, x + PADDING, y + card.head_height)
    return "".join(parts)


def _draw_states(card: _Card, x: float, y: float) -> Iterator[str]:
    """Draw a row for each transition, in the order of trying. The first state is filled."""
    pill, rule, _, _ = card.columns
    outline, first = CARDS["label"][1], next(iter(card.states))

    def state_pill(left: float, top: float, state: str) -> str:
        fill = "#d5c2f7" if state == first else "#fff"
        return _box(left, top, (pill, 17), 8, fill, outline) + _text(
            left + pill / 2, top + 12, state
        )

    for state, transitions in card.states.items():
        yield f'<path stroke="#cdbbee" d="M{x:.0f} {y:.0f}h{card.size[0] - 2 * PADDING:.0f}"/>'
        top = y + 5
        yield state_pill(x, top, state)
        for transition in transitions:
            lines, target, emit = transition
            for row, line in enumerate(lines):
                yield _text(x + pill + 8, top + 12 + row * LINE_HEIGHT, line, "l")
            start, end = x + pill + 16 + _width(lines[0], DETAIL_SIZE), x + pill + rule - 3
            yield (
                f'<path stroke="{outline}" d="M{start:.0f} {top + 8:.0f}H{end:.0f}m-4-3l4 3-4 3"/>'
            )
            yield state_pill(x + pill + rule, top, target)
            yield _text(x + 2 * pill + rule + 7, top + 12, emit, "l e") if emit else ""
            top += _transition_height(transition)
        y += _state_height(transitions)


def _curve(route: Route) -> str:
    start, *rest = (f"{x:.0f} {y:.0f}" for x, y in route.curve)
    return f"M{start}C{' '.join(rest)}"


def _head(route: Route) -> str:
    (x, y), (tip_x, tip_y) = route.curve[-1], route.tip
    share = 3.5 / (math.hypot(tip_x - x, tip_y - y) or 1)
    across, down = (y - tip_y) * share, (tip_x - x) * share
    corners = (tip_x, tip_y), (x + across, y + down), (x - across, y - down)
    return f"M{' '.join(f'{u:.1f} {v:.1f}' for u, v in corners)}z"


def _legend(kinds: set[str], styles: set[str], y: float) -> tuple[str, float]:
    x, parts = float(MARGIN), []
    for kind, word in (
        ("number", "number"),
        ("flag", "flag"),
        ("label", "states or classes"),
        ("part", "sub-graph"),
    ):
        if kind in kinds:
            parts += [_box(x, y + 8, (14, 10), 2, *CARDS[kind]), _text(x + 19, y + 17, word, "l k")]
            x += 31 + _width(word, DETAIL_SIZE)
    for style, (colour, dashes, word) in ARROWS.items():
        if word and style in styles:
            line = f'd="M{x:.0f} {y + 13:.0f}h22"'
            parts.append(f'<path stroke="{colour}" stroke-dasharray="{dashes}" {line}/>')
            parts.append(_text(x + 27, y + 17, word, "l k"))
            x += 39 + _width(word, DETAIL_SIZE)
    return "".join(parts), x
