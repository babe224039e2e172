"""Reads the entries under `inputs`."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from fallgraph.nodes.contract import SignalType
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.kinds import KINDS, MAX_CHANNELS
from fallgraph.recordings.signals import exact_rate
from fallgraph.recordings.units import simplified
from fallgraph.runtime.language.document import Text, YamlMap, refuse
from fallgraph.runtime.language.plan import Input, PlannedSignal
from fallgraph.runtime.language.schema import text_of
from fallgraph.runtime.language.settings import read_exact, read_quantity, read_switch

MAX_BRIDGE_S = 600


def read_rate(value: Any, at: Any, what: str) -> Fraction:
    rate = read_exact(value, "Hz", at, what)
    try:
        return exact_rate(rate)
    except FallgraphError as error:
        raise refuse(value, f"{what} is '{value}'. Give 0.001 Hz to 100 kHz.") from error


def _carried(kind: Text, entry: YamlMap, title: str) -> SignalType:
    unit, width = KINDS[kind].unit, KINDS[kind].width
    if unit and width:
        for key in ("unit", "channels"):
            if key in entry:
                raise refuse(entry, f"{title} is {kind}, which comes in {unit}. Remove `{key}`.")
        return SignalType("number", unit, width)
    channels = read_quantity(entry.get("channels", "1"), "", entry, f"{title}: `channels`")
    if channels not in range(1, MAX_CHANNELS + 1):
        raise refuse(entry, f"{title}: give `channels` as a whole number from 1 to {MAX_CHANNELS}.")
    unit = str(text_of(entry["unit"], entry, f"{title}: `unit`")) if "unit" in entry else ""
    try:
        return SignalType("number", simplified(unit), int(channels))
    except FallgraphError as error:
        raise refuse(entry, f"{title}: {error}") from error


def read_input(name: str, entry: YamlMap) -> Input:
    """Return a sensor as the graph wants it. Its `sleep` and `buffer` need the nodes first."""
    title = f"The input '{name}'"
    kind = text_of(entry.get("kind"), entry, f"{title}: `kind`")
    if kind not in KINDS:
        raise refuse(kind, f"{title} cannot be of kind '{kind}'. {nearest(kind, KINDS)}")
    if "rate" not in entry:
        raise refuse(entry, f"{title} has no `rate`. Give one, or `use` this as a sub-graph.")
    rate = read_rate(entry.get("rate"), entry, f"{title}: `rate`")
    # A slow sensor may lose two samples in any case.
    usual_s = min(max(KINDS[kind].bridge_s, (kind == "signal") * 2 / float(rate)), MAX_BRIDGE_S)
    bridge = entry.get("bridge", f"{float(usual_s)} s")
    bridge_s = read_quantity(bridge, "s", entry, f"{title}: `bridge`")
    if not 0 <= bridge_s <= MAX_BRIDGE_S:
        raise refuse(bridge, f"{title}: give `bridge` from 0 s to {MAX_BRIDGE_S} s.")
    worn = str(text_of(entry["worn"], entry, f"{title}: `worn`")) if "worn" in entry else None
    signal = PlannedSignal(str(name), replace(_carried(kind, entry, title), rate=rate))
    optional = "optional" in entry and read_switch(entry["optional"], entry, f"{title}: `optional`")
    signal.horizon_s = {signal.name: Fraction(0)}
    signal.optional_horizon_s = signal.horizon_s if optional else {}
    return Input(str(name), str(kind), rate, worn, bridge_s, signal, optional)
