"""Gives one node its ports and settings, and runs its set-up."""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fallgraph.nodes.arithmetic import Scale
from fallgraph.nodes.contract import (
    ANY_UNIT,
    LIST_PORTS,
    MAX_WINDOW_SAMPLES,
    PORT_KINDS,
    Node,
    NodeError,
    Param,
    Quantity,
    Setup,
    SignalType,
    type_of,
)
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.units import in_terms_of, quantity, same_unit
from fallgraph.runtime.language.catalog import blame, find_file
from fallgraph.runtime.language.document import GraphError, Text, located, refuse
from fallgraph.runtime.language.flatten import FlatNode, node_error
from fallgraph.runtime.language.formulas import is_quantity
from fallgraph.runtime.language.schema import text_of

PER_CHANNEL_PORTS = ("channels", "any")
_SWITCH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_quantity(value: Any, unit: str, at: Any = None, what: str = "") -> float:
    return float(read_exact(value, unit, at, what))


def read_exact(value: Any, unit: str, at: Any = None, what: str = "") -> Any:
    place = value if hasattr(value, "where") else at
    if not isinstance(value, str):
        raise refuse(place, f"{what or 'This'} needs one quantity, such as 2 {unit}.")
    try:
        return quantity(value, unit)
    except FallgraphError as error:
        was_set = isinstance(value, Text) and not value.where.file
        hint = " After --set, leave out the space before a unit, or use quotes." if was_set else ""
        names = " and ".join(f"${name}" for name in getattr(value, "params", ()))
        shown = f"'{value[:60]}'" + (f", from {names}" if names else "")
        raise refuse(place, f"{what or 'The value'} is {shown}. {error}{hint}") from error


def read_switch(value: Any, at: Any, what: str) -> bool:
    text = text_of(value, at, what)
    if text.lower() not in _SWITCH:
        raise refuse(text, f"{what} is '{text}'. Write true or false.")
    return _SWITCH[text.lower()]


def _fits(kind: str, given_type: SignalType) -> bool:
    if kind in ("number", "vector"):
        return given_type.kind == "number" and given_type.width == (1 if kind == "number" else 3)
    return kind in ("any", "signals") or given_type.kind == {"channels": "number"}.get(
        kind, kind.removesuffix("s")
    )


def check_ports(flat: FlatNode, signal_types: Mapping[str, Sequence[SignalType]]) -> int:
    """Check kinds, units and rates, and return how many channels the step runs on."""
    title, channels = flat.description, 1
    units = {key: given[0].unit for key, given in signal_types.items()}
    first_key = next(iter(signal_types))
    first_name, first = flat.ports[first_key][0].shown, signal_types[first_key][0]
    for key, port in flat.kind.ports.items():
        if len(signal_types[key]) > 1 and port.kind not in LIST_PORTS:
            raise refuse(flat.ports[key][0], f"{title} takes one signal as `{key}`, not a list.")
        for reference, given_type in zip(flat.ports[key], signal_types[key], strict=True):
            name = located(Text(reference.shown), reference.where)
            if not _fits(port.kind, given_type):
                raise refuse(
                    name,
                    f"{title} takes {PORT_KINDS[port.kind]} as `{key}`, and '{name}' is "
                    f"{given_type}. " + _shape_cure(port.kind, given_type),
                )
            unit = given_type.unit if port.unit is None else port.unit.format(**units)
            if not same_unit(given_type.unit, unit):
                raise refuse(
                    name,
                    f"{title} takes `{key}` in the unit '{unit}', and '{name}' is {given_type}. "
                    "Connect a signal in that unit.",
                )
            if given_type.rate != first.rate:
                raise refuse(
                    name,
                    f"{title} joins unequal rates: '{first_name}' at {float(first.rate):g} Hz and "
                    f"'{name}' at {float(given_type.rate):g} Hz. Bring one to the other's rate "
                    "with hold, interpolate or decimate.",
                )
            if port.kind in PER_CHANNEL_PORTS and given_type.width > 1:
                if channels not in (1, given_type.width):
                    raise refuse(name, f"{title} joins vectors of unequal width. Match them.")
                channels = given_type.width
    return channels


def _shape_cure(kind: str, given_type: SignalType) -> str:
    if kind.startswith("flag") and given_type.kind == "number":
        return "Compare it with `above` or `below`, as in `x > 2 g`."
    if kind.startswith("flag"):
        return f"Name one of its values, as in `name.{given_type.labels[-1]}`."
    if kind == "number" and given_type.width > 1:
        return "Take its `magnitude` or an `axis`, such as `.z`, first."
    return "Connect another signal."


def _moment_bounds_s(
    flat: FlatNode, ends: Mapping[str, SignalType]
) -> dict[str, tuple[float, float]]:
    bounds_s = {}
    for key, end in ends.items():
        name = located(Text(flat.ends[key].shown), flat.ends[key].where)
        if not flat.kind.takes_moments:
            raise refuse(name, f"{flat.description} needs a fixed window. Give `{key}` as a time.")
        if not end.bounds:
            raise refuse(
                name,
                f"{flat.description}: '{name}' cannot be `{key}`, since nothing bounds it. Give a "
                "time, or a moment from first_time, last_time or time_of_maximum.",
            )
        bounds_s[key] = end.bounds
    return bounds_s


def set_up(
    flat: FlatNode, signal_types: Mapping[str, Sequence[SignalType]], ends: Mapping[str, SignalType]
) -> tuple[Node, Setup]:
    """Return a node with its settings, and its set-up. `ends` are the moments of its window."""
    title, node = flat.description, flat.kind()
    node.moment_bounds_s = _moment_bounds_s(flat, ends)
    members: dict[str, Any] = {
        key: tuple(signal_types[key]) if port.kind in LIST_PORTS else signal_types[key][0]
        for key, port in flat.kind.ports.items()
    }
    for key, declared in flat.kind.params.items():
        if key in ends:
            members[key] = node.moment_bounds_s[key][key == "to"]
            continue
        value = flat.settings.get(key, declared.default)
        if key not in flat.settings and value is not None and declared.kind != "data":
            value = located(Text(value), flat.where)
        members[key] = _read_setting(value, declared, signal_types, flat, f"{title}: `{key}`")
    node.signal_names = {key: [r.shown for r in refs] for key, refs in flat.ports.items()}
    for key, value in members.items():
        setattr(node, f"{key}_" if hasattr(node, f"{key}_") else key, value)
    node.rate_hz = float(next(iter(signal_types.values()))[0].rate)
    node.read_quantity = lambda value, unit: read_quantity(value, unit, flat.where)
    try:
        setup = node.setup()
        _check_setup(setup, flat.kind)
    except NodeError as error:
        raise node_error(error, flat.where, title) from error
    except GraphError:
        raise
    except Exception as error:
        where = blame(error, Path(inspect.unwrap(flat.kind.setup).__code__.co_filename))
        raise refuse(
            flat.where,
            f"{title} failed in its set-up, at {where}: {type(error).__name__}: {error}. "
            "Check its settings.",
        ) from error
    return node, setup


def _read_setting(
    value: Any,
    declared: Param,
    signal_types: Mapping[str, Sequence[SignalType]],
    flat: FlatNode,
    what: str,
) -> Any:
    if value is None or declared.kind == "data":
        return value
    text, kind = text_of(value, flat.where, what), declared.kind
    like = signal_types.get(declared.unit.strip("{}")) if declared.unit.startswith("{") else None
    if kind == "switch" or (like and like[0].kind == "flag"):
        return read_switch(text, text, what)
    if kind == "file":
        return find_file(text)
    if kind in ("choice", "text"):
        if declared.choices and text not in declared.choices:
            raise refuse(text, f"{what} cannot be '{text}'. {nearest(text, declared.choices)}")
        return str(text)
    if declared.unit == ANY_UNIT:
        own = re.sub(r"^[-+−]?[\d.]+([eE][-+]?\d+)?", "", text).strip()
        own = "" if own == "%" else own
        if flat.kind is Scale and is_quantity(text):
            own = in_terms_of(own, signal_types["x"][0].unit)
        return Quantity(read_quantity(text, own, what=what), own)
    unit = declared.unit.format(**{key: given[0].unit or 1 for key, given in signal_types.items()})
    amount = read_quantity(text, "" if unit == "1" else unit, what=what)
    low = -math.inf if declared.minimum is None else declared.minimum
    high = math.inf if declared.maximum is None else declared.maximum
    if not low <= amount <= high:
        bound = f"at least {low:g}" if amount < low else f"at most {high:g}"
        percent = " For a percentage, add %." if not unit and high == 1 < amount else ""
        raise refuse(text, f"{what} is '{text}'. Make it {f'{bound} {unit}'.strip()}.{percent}")
    if kind == "whole" and amount != int(amount):
        raise refuse(text, f"{what} is '{text}'. Give a whole number.")
    return int(amount) if kind == "whole" else amount


def _check_setup(setup: Any, kind: type[Node]) -> None:
    if not isinstance(setup, Setup):
        raise NodeError("its `setup` must return a Setup.")
    outputs = setup.out.values() if isinstance(setup.out, Mapping) else [setup.out]
    if not outputs or not all(isinstance(given_type, SignalType) for given_type in outputs):
        raise NodeError("its output must be number(), flag() or label(), or a dict of those.")
    for given_type in outputs:
        same_unit(given_type.unit, "")  # refuses a unit that it cannot read
    for key, value in {**setup.constants, **setup.state}.items():
        array = np.asarray(value)
        if array.dtype.kind not in "fiub" or array.size == 0 or not key.isidentifier():
            raise NodeError(f"'{key}' must be a number, a truth value or a filled array of them.")
    for key in setup.timers:
        if type_of(setup.state.get(key, 0.0)) != "int" or np.ndim(setup.state[key]):
            raise NodeError(f"the timer '{key}' must be a whole number in its state.")
    for key, (first, last) in setup.windows.items():
        if key not in kind.ports or kind.ports[key].kind in LIST_PORTS or first > last:
            raise NodeError(
                f"the window of '{key}' must be (first, last) of a port with one signal."
            )
        if max(-first, last, last - first) > MAX_WINDOW_SAMPLES:
            raise NodeError(
                f"its span passes the state limit of {MAX_WINDOW_SAMPLES} samples. "
                "Shorten it, or work at a lower rate."
            )
