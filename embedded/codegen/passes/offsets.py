"""Finds out whether a graph decides the same when a constant is taken from all its pressures.

Near 100,000 Pa a float moves in steps of 0.008 Pa, which flips about one trial in 500 of a graph
with a 4 Pa threshold. If only changes matter, the C can work near zero instead.
"""

from fallgraph.nodes.contract import SHIPPED_NODES
from fallgraph.runtime.compiler.program import Program, Setups
from fallgraph.runtime.language.plan import PlannedNode, PlannedSignal

# The share of an input's offset that reaches the output. Any other node may depend on the offset.
_GAINS = {
    **dict.fromkeys(("hold", "ahead", "delay", "interpolate", "decimate", "offset"), 1.0),
    **dict.fromkeys(("mean", "median", "quantile", "maximum", "minimum", "larger", "smaller"), 1.0),
    **dict.fromkeys(("departs", "derivative", "deviation", "part_statistics", "every"), 0.0),
}
_GAIN_TOLERANCE = 1e-11  # a millionth of a pascal at sea level


def ignores_pressure_offset(program: Program, setups: Setups) -> bool:
    """Return whether only changes of pressure matter. It is false for a graph that takes no
    pressure, and whenever in doubt."""
    absolute = {
        input_port.input.signal
        for input_port in program.input_ports
        if input_port.input.kind == "pressure"
    }
    for node in program.nodes:
        if not any(read.signal in absolute for read in node.reads):
            continue
        gain = _gain(node, absolute, setups)
        signals = absolute.intersection(read.signal for read in node.reads)
        if gain is None or any(_sees_closed_gate(node, signal) for signal in signals):
            return False
        if gain:
            absolute.update(node.outputs.values())
    reads = [read for event in program.events for read in event.reads]
    reads += [read for node in program.nodes for read in node.reads if read.feedback]
    return bool(absolute) and not any(read.signal in absolute for read in reads)


def _gain(node: PlannedNode, absolute: set[PlannedSignal], setups: Setups) -> float | None:
    kind, constants = node.flat.kind, setups[node.name].constants
    if SHIPPED_NODES.get(kind.name) is not kind or "initial" in constants:
        return None
    carries = {key: reads[0].signal in absolute for key, reads in node.ports.items()}
    if kind.name == "subtract":
        return float(not carries["y"]) if carries["x"] else None
    if not all(carries.values()):
        return None
    if kind.name == "biquad":
        near = (gain for gain in (0.0, 1.0) if abs(constants["gain"] - gain) < _GAIN_TOLERANCE)
        return next(near, None)
    return _GAINS.get(kind.name)


def _sees_closed_gate(reader: PlannedNode, signal: PlannedSignal) -> bool:
    """Return whether a reader can see the 0 that a gated number holds until its gate first
    opens."""
    source = signal.node
    if not source or not source.gate:
        return False
    same_gate = reader.gate is not None and reader.gate.signal is source.gate.signal
    in_step = reader.rate == source.rate and not any(read.window for read in reader.reads)
    return not (same_gate and in_step)
