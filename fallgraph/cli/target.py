"""The `--target` part of `fallgraph profile`. Import nothing heavy here: `--help` loads it.

A command makes a `TargetRequest` from the options below, and then calls `measure_target`,
`print_target` (unless it prints JSON) and `enforce_budget`.
"""

import math
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fallgraph.cli.common import notice
from fallgraph.recordings.errors import FallgraphError

if TYPE_CHECKING:
    from fallgraph.embedded.targets.cost import Cost
    from fallgraph.recordings.signals import Recording
    from fallgraph.runtime.graph import Graph

MAX_PRINTED_NODES = 12
_BYTES = {"": 1, "b": 1, "k": 1 << 10, "kib": 1 << 10, "kb": 1000, "mib": 1 << 20, "mb": 10**6}


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


TargetOption = Annotated[
    str | None,
    _option(
        "--target",
        "CORE",
        "Measure the C on a simulated cortex-m4f, cortex-m0plus, rv32imc, msp430 or atmega328p.",
    ),
]
PrecisionOption = Annotated[
    str | None,
    _option("--precision", "fixed|single", "Of that C. By default single on Arm, otherwise fixed."),
]
MaxInstructionsOption = Annotated[
    float | None, _option("--max-instructions", "N", "Fail over this mean for a sample.")
]
MaxWorstOption = Annotated[
    int | None, _option("--max-worst", "N", "Fail if one step takes more instructions.")
]
MaxFlashOption = Annotated[str | None, _option("--max-flash", "SIZE", "Fail over 8KiB, say.")]
MaxRamOption = Annotated[str | None, _option("--max-ram", "SIZE", "Fail over 512B, say.")]
MaxStackOption = Annotated[str | None, _option("--max-stack", "SIZE", "Fail over 128B, say.")]
PartsOption = Annotated[
    Path | None, _option("--parts", "FILE.yaml", "Your own parts, for the power figures.")
]


@dataclass(frozen=True)
class TargetRequest:
    """Holds the options. It checks them at once, so that a mistyped flag costs no measurement."""

    target: str | None = None
    max_instructions: float | None = None
    max_worst: int | None = None
    max_flash: str | None = None
    max_ram: str | None = None
    max_stack: str | None = None
    parts: Path | None = None
    precision: str | None = None

    def __post_init__(self) -> None:
        if self.target is not None:
            from fallgraph.embedded.targets.processors import target_named

            chip = target_named(self.target)
            chip.precision(self.precision)
            self.limits()
            chip.toolchain.check()
        elif self.limits() or self.parts or self.precision:
            raise FallgraphError(
                "Budgets, --precision and --parts need a target. Add --target cortex-m0plus."
            )

    def limits(self) -> dict[str, float]:
        """Return the budgets, by the report's keys."""
        given = {
            "instructions_mean": _count(self.max_instructions, "--max-instructions"),
            "instructions_max": _count(self.max_worst, "--max-worst"),
            "flash_bytes": _size(self.max_flash, "--max-flash"),
            "ram_bytes": _size(self.max_ram, "--max-ram"),
            "stack_bytes": _size(self.max_stack, "--max-stack"),
        }
        return {key: limit for key, limit in given.items() if limit is not None}


def _count(value: float | None, flag: str) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise FallgraphError(f"{flag} is {value}. Give a number of instructions, from 0.")
    return value


def _size(text: str | None, flag: str) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d{1,12}(?:\.\d+)?)\s*([a-z]*)\s*", text.lower())
    if not match or match[2] not in _BYTES:
        raise FallgraphError(f"{flag} is '{text}'. Give a size such as 512, 512B or 2KiB.")
    return math.floor(float(match[1]) * _BYTES[match[2]])


def measure_target(
    graph: "Graph", request: TargetRequest, recordings: "Sequence[Recording]"
) -> dict[str, Any] | None:
    """Return the `target` entry of the JSON, or None with no target."""
    if request.target is None:
        return None
    from fallgraph.embedded.targets.cost import measure

    cost = measure(graph, recordings, request.target, request.precision)
    if not cost.complete:
        notice(f"The emulator stopped at its limit, after the first {cost.seconds:.6g} s.")
    report: dict[str, Any] = {
        "name": cost.target.name,
        "compiler": cost.compiler,
        "precision": cost.precision,
        "input": cost.input,
        "samples": cost.samples,
        "seconds": cost.seconds,
        "simulated": any(recording.simulated for recording in recordings),
        "instructions_mean": cost.instructions_mean,
        "instructions_max": cost.instructions_max,
        "instructions_per_s": cost.instructions_per_s,
        **_cycles(cost),
        "nodes": [{"name": name, "instructions_mean": n} for name, n in cost.by_node.items()],
        "flash_bytes": cost.flash_bytes,
        "all_calls_flash_bytes": cost.all_calls_flash_bytes,
        "ram_bytes": cost.ram_bytes,
        "stack_bytes": cost.stack_bytes,
        "part": cost.target.part,
        "part_flash_bytes": cost.target.flash_bytes,
        "part_ram_bytes": cost.target.ram_bytes,
        "fits": cost.fits,
        "events": cost.events,
        "events_match": cost.difference is None,
        "difference": cost.difference,
        "power": _power(graph, cost, request.parts, recordings),
    }
    over = [(key, limit) for key, limit in request.limits().items() if report[key] > limit]
    return report | {"over_budget": [{"key": key, "limit": limit} for key, limit in over]}


def _cycles(cost: "Cost") -> dict[str, Any]:
    if cost.cycles is None:
        return {}
    return {
        "cycles_mean": cost.cycles_mean,
        "cycles_max": cost.cycles_max,
        "clock_hz": cost.target.clock_hz,
        "keeps_up": cost.keeps_up,
    }


def _power(
    graph: "Graph", cost: "Cost", parts_file: Path | None, recordings: "Sequence[Recording]"
) -> dict[str, Any] | None:
    from fallgraph.evaluation.energy.parts import load_parts
    from fallgraph.evaluation.energy.power import power, rest_shares, saves_power

    parts, name = load_parts(parts_file), cost.target.name
    has_accel = any(sensor.kind == "acceleration" for sensor in graph.inputs.values())
    may_rest = has_accel and not saves_power(
        graph
    )  # a graph that switches its sensors does so itself
    shares = rest_shares(recordings, cost.rest_settling_s) if may_rest else None
    try:
        by_paper, by_data_sheets, resting = (
            power(
                graph,
                cost.usage,
                parts,
                data_sheets=data_sheets,
                processor=name,
                instructions_per_s=cost.instructions_per_s,
                cycles_per_s=cost.cycles_per_s,
                rest=rest,
            )
            for data_sheets, rest in ((False, None), (True, None), (True, shares))
        )
    except FallgraphError as error:
        if parts_file:
            raise
        notice(f"There is no power figure. {error}")
        return None
    chip = parts.processors[name]
    sensors = sorted({parts.sensors[sensor.kind].part for sensor in graph.inputs.values()})
    assumed = "" if cost.cycles else f" and {chip.cycles_per_instruction:g} cycles an instruction"
    assumes = (
        f"{' and '.join(sensors)}; {chip.part} at {chip.ua_per_mhz:g} µA/MHz{assumed}; "
        f"{parts.supply_v:g} V; {parts.battery_mah:g} mAh; no radio or self-discharge"
    )
    return {
        **asdict(by_paper),
        "data_sheets": asdict(by_data_sheets),
        "wake_on_motion": {**asdict(resting), "asleep": shares.asleep} if shares else None,
        "assumes": assumes,
    }


def _power_text(power: dict[str, Any]) -> str:
    terms = ("sampling", "transfer", "computing", "sleep", "waking")
    split = ", ".join(
        f"{uw:.1f} {term}" for term in terms if (uw := power[f"{term}_uw"]) is not None
    )
    return (
        f"{power['total_uw']:.1f} µW modelled: {split}; {power['battery_days']:.0f} days a battery"
    )


def print_target(report: dict[str, Any] | None) -> None:
    if report is None:
        return
    data = f"{report['seconds']:.6g} s of {'simulated ' if report['simulated'] else ''}data"
    fit = "fits" if report["fits"] else "too large for"
    rows = {
        "instructions": f"{report['instructions_mean']:.1f} a sample of {report['input']}, and "
        f"{report['instructions_max']} at worst" + " (not cycles)" * ("cycles_max" not in report)
    }
    if "cycles_max" in report:
        verdict = "ends before" if report["keeps_up"] else "overruns"
        rows["cycles"] = (
            f"{report['cycles_mean']:.1f} a sample, and {report['cycles_max']} at worst: "
            f"{1000 * report['cycles_max'] / report['clock_hz']:.2f} ms at "
            f"{report['clock_hz'] / 1e6:g} MHz, which {verdict} the next step"
        )
    rows["memory"] = (
        f"{report['flash_bytes']} B flash, {report['ram_bytes']} B RAM, "
        f"{report['stack_bytes']} B stack: {fit} an {report['part']} "
        f"({report['part_flash_bytes']} B flash, {report['part_ram_bytes']} B RAM)"
    )
    rows["all calls"] = (
        f"{report['all_calls_flash_bytes']} B flash, with gaps, sleep, blocks and the self-test"
    )
    within = " to within 0.1 s" * (report["precision"] == "fixed")
    rows["events"] = report["difference"] or f"{report['events']}, the same as Python's{within}"
    if power := report["power"]:
        rows["power"] = _power_text(power["data_sheets"])
        if power["sampling_uw"] != power["data_sheets"]["sampling_uw"]:
            rows["as Wang does"] = _power_text(power)
        if resting := power["wake_on_motion"]:
            rows["with rests"] = f"{_power_text(resting)}, asleep for {resting['asleep']:.0%}"
        rows["assuming"] = power["assumes"]
    precision = f"{report['precision']} precision"
    print(f"{report['name']}, emulated ({report['compiler']}; {precision}; {data})")
    for title, text in rows.items():
        print(f"  {title:<13} {text}")
    shown = [(node["name"], node["instructions_mean"]) for node in report["nodes"]]
    if rest := shown[MAX_PRINTED_NODES:]:
        shown[MAX_PRINTED_NODES:] = [(f"{len(rest)} more", sum(mean for _, mean in rest))]
    print("  instructions a sample, by node")
    for name, mean in shown:
        print(f"  {mean:>12.1f}  {name}")


def enforce_budget(report: dict[str, Any] | None) -> None:
    """Exit with 1 if a budget is passed, or if the binary's events are not Python's."""
    if report is None:
        return
    faults = [
        f"{over['key']} is {report[over['key']]:.10g}, over the budget of {over['limit']:.10g}."
        for over in report["over_budget"]
    ]
    if report["difference"]:
        faults.append(f"The binary does not decide as Python does: {report['difference']}.")
    for fault in faults:
        print(f"error: {fault}", file=sys.stderr)
    if faults:
        raise typer.Exit(1)
