"""Faults and pending alarms in words, for `run` and `stream`."""

from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Fault, Pending

NO_ALARMS = ("recovery", "removed")


def fault_text(fault: Fault, graph: Graph, lasts: bool = False) -> str:
    text = str(fault)
    if lasts:
        text = f"{fault.input}, since {fault.start_s:.2f} s: {fault.kind} ({fault.about})"
    if fault.kind == "slow":
        return f"{text}. Check --rate. Falls may be missed, and alarms are timed by the wall clock."
    is_missing = fault.kind != "implausible" or fault.about.endswith("as missing")
    if not is_missing:
        return f"{text}. Decisions may be wrong."
    if graph.plan.inputs[fault.input].optional:
        return f"{text}. The detector goes on without it."
    return f"{text}. The detector is blind meanwhile."


def pending_text(pending: Pending) -> str | None:
    if pending.kind in NO_ALARMS:
        return None
    return f"pending: {pending.kind} at {pending.time_s:.3f} s was under way when the samples ended"
