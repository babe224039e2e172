"""Measure the shipped graphs' C on the simulated processors, compare it with Python on whole data
sets, and model their power. The tables go into docs/validation."""

import argparse
import itertools
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np

import fallgraph as fg
from benchmarks.reproduce.pages import VALIDATION, replace_table
from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.cost import Cost, measure_detector
from fallgraph.embedded.targets.host import Host, compare
from fallgraph.embedded.targets.processors import TARGETS
from fallgraph.embedded.targets.replay import first_difference
from fallgraph.evaluation.energy.parts import load_parts
from fallgraph.evaluation.energy.power import estimates, power, total_usage
from fallgraph.recordings.datasets import Dataset, open_dataset
from fallgraph.recordings.signals import Recording, Signal
from fallgraph.recordings.table_output import markdown_table
from fallgraph.runtime.graph import Graph, load
from fallgraph.runtime.language.catalog import shipped_graphs
from fallgraph.runtime.profiling.workload import default_recording
from fallgraph.runtime.streaming.sweep import at_graph_rate

RIVAL = Path(__file__).parent / "rivals" / "bourke_integer"
M4F, M0PLUS = "cortex-m4f", "cortex-m0plus"
BOURKE, WANG = "bourke2010/impact_posture", "wang2014/low_power"
TRUNK, BIANCHI = "recommended/trunk", "bianchi2009/pressure"
FEATURED = (TRUNK, WANG, BIANCHI, BOURKE)
PROCESSORS = (M0PLUS, M4F, "rv32imc", "msp430", "atmega328p")
ON_REAL_DATA = (
    (TRUNK, M0PLUS),
    (TRUNK, "atmega328p"),
    (WANG, M0PLUS),
    (WANG, "msp430"),
    (BIANCHI, M0PLUS),
    (BOURKE, M0PLUS),
)
BY_HAND = "the same, written by hand"
PRECISIONS = ("double", "single", "fixed")
HOURS = ("HAR70", "HARTH", "Casale", "DSADS", "LMU_shirt", "LMU_belt", "HAPT")
JOINED_TRIALS = 50
EXCERPTS_A_SET, EXCERPT_S = 5, 120
MOST_INSTRUCTIONS = 100_000_000  # the page marks a run that this cuts short


def dataset_for(graph: Graph, data: Path) -> Dataset:
    """Open a data set that has the graph's sensors."""
    read = {input_port.input.name for input_port in graph.kernel().program.input_ports}
    if "pressure" in read:
        return opened(data / "FallAllD", "waist")
    return opened(data / ("UMAFall" if "chest" in read else "SisFall_dataset"))


opened, graph_named = cache(open_dataset), cache(load)


@cache
def joined_trials(path: str, worn: str | None, falls: bool) -> Recording:
    """Join trials end to end. Run one by one, their first seconds would cost too little."""
    trials = [trial for trial in opened(Path(path), worn).trials if trial.is_fall == falls]
    loaded = [trial.load().signals for trial in trials[:: len(trials) // JOINED_TRIALS]]
    signals = {}
    for name, first in loaded[0].items():
        if any(name not in each for each in loaded):
            continue
        pieces = [first.values]
        for values in (each[name].values for each in loaded[1:]):
            if first.kind == "pressure":  # on another day, so under other weather
                values = values - np.median(values[:20]) + np.median(pieces[-1][-20:])
            pieces.append(values)
        signals[name] = first.with_blocks([(0, np.concatenate(pieces))], first.rate)
    return Recording(signals)


def with_steady_pressure(recording: Recording) -> Recording:
    """Add a steady pressure, with too little noise to interrupt and enough not to seem frozen."""
    if "pressure" in recording.signals:
        return recording
    count = int(recording.duration_s * 10) + 1
    steady = Signal(np.random.default_rng(0).normal(101_325.0, 0.3, count), 10, "Pa")
    return Recording({**recording.signals, "pressure": steady})


@cache
def excerpts(data: Path) -> list[Recording]:
    """Cut excerpts from the middle of some recordings of each set of hours. The whole sets would
    take the MSP430's simulator hours."""
    found = []
    for trials in (opened(data / name).trials for name in HOURS):
        for i in np.linspace(0, len(trials) - 1, EXCERPTS_A_SET).astype(int):
            accel = trials[i].load().signals["accel"]
            length = round(EXCERPT_S * accel.rate)
            rows = accel.values[max(len(accel.values) - length, 0) // 2 :][:length]
            found.append(with_steady_pressure(Recording({"accel": accel.with_blocks([(0, rows)])})))
    return found


@cache
def detector_of(name: str, precision: str) -> Detector:
    return by_hand() if name == BY_HAND else Detector(graph_named(name), "detector", precision)


@cache
def real_cost(name: str, target: str, data: Path) -> Cost:
    print(f"{name} on the {target}, on real activity", file=sys.stderr)
    detector = detector_of(name, "fixed")
    return measure_detector(detector, detector.graph, excerpts(data), TARGETS[target])


@cache
def simulated_cost(name: str, target: str, precision: str) -> Cost | None:
    """Return the cost on simulated activity, or None if the graph has no such build."""
    print(f"{name} on the {target}, in {precision} precision", file=sys.stderr)
    try:
        graph = (detector := detector_of(name, precision)).graph
        recording = default_recording(graph)
        return measure_detector(detector, graph, recording, TARGETS[target], MOST_INSTRUCTIONS)
    except fg.FallgraphError as error:
        print(f"  {error}", file=sys.stderr)
        return None


def by_hand() -> Detector:
    """Return Bourke's detector with the hand-written integer C in place of the generated C."""
    detector = Detector(graph_named(BOURKE), "detector", "fixed")
    for suffix in (".c", ".h"):
        detector.files[f"detector{suffix}"] = RIVAL.with_suffix(suffix).read_text("utf-8")
    return detector


def title_of(name: str) -> str:
    return name if name == BY_HAND else f"`{name}`"


def mean(cost: Cost | None) -> str:
    if cost is None:
        return "-"
    return (
        f"{cost.instructions_mean:,.0f}" + " ‡" * (not cost.complete) + " ≠" * bool(cost.difference)
    )


def instructions(cost: Cost) -> str:
    return f"{mean(cost)} / {cost.instructions_max:,}"


def cycles(cost: Cost) -> str:
    if cost.cycles is None:
        return ""
    marks = " ≠" * bool(cost.difference) + ", too slow" * (not cost.keeps_up)
    return f"{cost.cycles_mean:,.0f} / {cost.cycles_max:,}{marks}"


def memory(cost: Cost) -> list[str]:
    flash = f"{cost.flash_bytes:,}" + ", too large" * (not cost.fits)
    return [f"{cost.ram_bytes:,} + {cost.stack_bytes}", flash]


def processor_table(data: Path) -> str:
    rows, compilers = [], {}
    for name, target in itertools.product((*FEATURED, BY_HAND), PROCESSORS):
        cells = ["-"] * 5
        if cost := simulated_cost(name, target, "fixed"):
            all_calls = f"{cost.all_calls_flash_bytes:,}" * (name != BY_HAND)
            cells = [instructions(cost), cycles(cost), *memory(cost), all_calls]
            compilers[cost.compiler] = None
        rows.append([title_of(name) * (target == M0PLUS), f"`{target}`", *cells])
    head = ["graph", "processor", "instructions", "cycles", "RAM + stack B", "flash B", "all calls"]
    return f"{markdown_table(head, rows)}\n\nBuilt with {', '.join(compilers)}."


def real_table(data: Path) -> str:
    rows = []
    for name, target in (*ON_REAL_DATA, (BY_HAND, M0PLUS)):
        detector, chip = detector_of(name, "fixed"), TARGETS[target]
        dataset = dataset_for(detector.graph, data)
        trials = (joined_trials(dataset.path, dataset.worn, falls) for falls in (False, True))
        costs = [real_cost(name, target, data)]
        costs += (measure_detector(detector, detector.graph, run, chip) for run in trials)
        hours, *cells = (cycles(cost) or instructions(cost) for cost in costs)
        title, counted = title_of(name), ", cycles" * bool(chip.clock_hz)
        rows.append([title, f"`{target}`{counted}", hours, dataset.name, *cells])
    return markdown_table(
        ["graph", "processor", "activity", "trials from", "without a fall", "falls"], rows
    )


def cost_table(data: Path) -> str:
    rows = []
    for name in shipped_graphs():
        cost, hard = simulated_cost(name, M0PLUS, "fixed"), simulated_cost(name, M4F, "single")
        fixed = [mean(cost), f"{cost.instructions_max:,}", *memory(cost)] if cost else ["-"] * 4
        floats = [mean(simulated_cost(name, M0PLUS, "single")), mean(hard)]
        rate_hz = float(graph_named(name).kernel().program.rate)
        rows.append(
            [f"`{name}`", f"{rate_hz:g}", *fixed, *floats, memory(hard)[1] if hard else "-"]
        )
    head = ["graph", "Hz", "mean", "worst", "RAM + stack B", "flash B"]
    return markdown_table([*head, "M0+ floats", "M4F floats", "M4F flash B"], rows)


def agreement(names: Sequence[str], dataset: Dataset) -> Iterator[list[str]]:
    hosts: dict[str, dict[str, Host]] = {name: {} for name in names}
    for name in names:
        for precision in PRECISIONS:
            try:
                hosts[name][precision] = Host(detector_of(name, precision))
            except fg.FallgraphError as error:
                print(f"  {name} in {precision} precision: {error}", file=sys.stderr)
    counts: dict[str, Counter[str]] = {name: Counter() for name in names}
    for trial in dataset.trials:
        try:
            recording = trial.load()
            resampled: dict[str, Recording] = {}
            for name, built in hosts.items():
                graph = graph_named(name)
                key = repr(
                    [(i.input.name, i.input.rate) for i in graph.kernel().program.input_ports]
                )
                if key not in resampled:
                    resampled[key] = at_graph_rate(graph, recording)
                found = compare(list(built.values()), resampled[key])
                counts[name].update(trials=1, events=found[0].events)
                counts[name].update(
                    p for p, c in zip(built, found, strict=True) if not c.difference
                )
        except fg.RecordingError:
            continue  # many of UMAFall's trials lack a sensor
    for name, count in counts.items():
        agree = [f"{count[p]:,}" if p in hosts[name] else "-" for p in PRECISIONS]
        yield [f"`{name}`", dataset.name, f"{count['events']:,}", f"{count['trials']:,}", *agree]


def agreement_table(data: Path) -> str:
    datasets = {name: dataset_for(graph_named(name), data) for name in shipped_graphs()}
    rows: list[list[str]] = []
    for dataset in {dataset.name: dataset for dataset in datasets.values()}.values():
        print(f"agreement on {dataset.name}", file=sys.stderr)
        rows += agreement([name for name in datasets if datasets[name] is dataset], dataset)
    return markdown_table(["graph", "data", "events", "trials", *PRECISIONS], sorted(rows))


def score_table(data: Path) -> str:
    rows = []
    for name in FEATURED:
        datasets = [dataset_for(graph_named(name), data), opened(data / "FallAllD", "waist")]
        for dataset in {dataset.name: dataset for dataset in datasets}.values():
            (python,), (c,) = (
                fg.evaluate(name, dataset, precision=precision, jobs=1).results
                for precision in (None, "fixed")
            )
            detector = detector_of(name, "fixed")
            same = sum(
                not first_difference(detector, ours.result.events, theirs.result.events)
                for ours, theirs in zip(python.outcomes, c.outcomes, strict=True)
            )
            share = f"{same:,} of {len(c.outcomes):,}, {100 * same / len(c.outcomes):.2f} %"
            scores = (f"{100 * s.sensitivity:.2f} / {100 * s.specificity:.2f}" for s in (python, c))
            rows.append([f"`{name}`", dataset.name, share, *scores])
    return markdown_table(["graph", "data", "trials with Python's events", "Python", "C"], rows)


def wang_table(data: Path) -> str:
    wang, parts, usages = graph_named(WANG), load_parts(), {}
    for dataset in [dataset_for(wang, data), *(opened(data / name) for name in HOURS)]:
        recordings = (with_steady_pressure(trial.load()) for trial in dataset.trials)
        usages[dataset.name] = total_usage(wang.run(recording).usage for recording in recordings)
    usages["all but FallAllD"] = total_usage(list(usages.values())[1:])
    rows = []
    for name, usage in usages.items():
        found, accel = estimates(wang, usage, parts), usage["accel"]
        shown = (found[key] for key in ("as_run", "data_sheets", "with_processor"))
        rows.append(
            [name, f"{accel.seconds / 3600:.1f}", f"{100 * accel.awake_s / accel.seconds:.1f} %"]
            + [f"{p.total_uw:.1f} µW, {p.battery_days:.0f} days" for p in shown]
        )
    head = ["data", "hours", "at 40 Hz", "paper's currents", "data sheets", "with the MSP430"]
    return markdown_table(head, rows)


def board_table(data: Path) -> str:
    rows = []
    for name, target in ON_REAL_DATA:
        cost = real_cost(name, target, data)
        p = power(
            graph_named(name),
            cost.usage,
            data_sheets=True,
            processor=target,
            instructions_per_s=cost.instructions_per_s,
            cycles_per_s=cost.cycles_per_s,
        )
        split = (p.sampling_uw, p.transfer_uw, p.computing_uw, p.sleep_uw, p.waking_uw)
        cells = [f"{uw:.1f}" for uw in (*split, p.total_uw)]
        rows.append([f"`{name}`", f"`{target}`", *cells, f"{p.battery_days:,.0f}"])
    head = ["graph", "processor", "sampling", "transfer", "computing", "sleep", "wake-ups"]
    return markdown_table([*head, "total µW", "days"], rows)


TABLES: dict[str, tuple[Callable[[Path], str], str]] = {
    "processors": (processor_table, "processors.md"),
    "real": (real_table, "processors.md"),
    "cost": (cost_table, "processors.md"),
    "scores": (score_table, "processors.md"),
    "agreement": (agreement_table, "processors.md"),
    "wang": (wang_table, "power.md"),
    "board": (board_table, "power.md"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.embedded", description=__doc__)
    parser.add_argument("--only", choices=TABLES, nargs="+", default=list(TABLES))
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("FALLGRAPH_DATA"),
        metavar="FOLDER",
        help="holds the data sets; default $FALLGRAPH_DATA",
    )
    parser.add_argument("--write", action="store_true", help="put the tables in the docs")
    arguments = parser.parse_args()
    if arguments.data is None or not arguments.data.is_dir():
        parser.error("give --data, the folder that holds the data sets.")
    for name in arguments.only:
        make, page = TABLES[name]
        print(text := make(arguments.data), end="\n\n", flush=True)
        if arguments.write:
            replace_table(VALIDATION / page, name, text)


if __name__ == "__main__":
    main()
