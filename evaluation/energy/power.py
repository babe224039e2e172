"""Mean power from what a run counted: equation 1 of Wang et al. 2014, and what that leaves out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from fallgraph.evaluation.energy.parts import PartsList, ProcessorPart, load_parts
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Usage
from fallgraph.runtime.streaming.wake_on_motion import rests_of

REST_STEP_COST = 2  # assumed for a step inside `NAME_rest`, in ordinary steps
TABLE_HEADS = ("", "sampling µW", "transfer", "sleep", "wake-ups", "total µW", "battery days")


@dataclass(frozen=True)
class PowerEstimate:
    """A modelled mean power, with no radio or self-discharge. A None was not counted."""

    sampling_uw: float
    transfer_uw: float
    computing_uw: float | None
    total_uw: float
    battery_days: float
    sleep_uw: float | None = None
    waking_uw: float | None = None


@dataclass(frozen=True)
class RestShares:
    """Says how a processor that wakes on motion spends its time."""

    asleep: float = 0.0  # reading no samples
    settling: float = 0.0  # the part of that for which `NAME_rest` still runs steps


def rest_shares(recordings: Sequence[Recording], settling_s: float) -> RestShares:
    lengths_s = [stop - start for recording in recordings for start, stop in rests_of(recording)]
    total_s = sum(recording.duration_s for recording in recordings)
    return RestShares(
        sum(lengths_s) / total_s, sum(min(s, settling_s) for s in lengths_s) / total_s
    )


def saves_power(graph: Graph) -> bool:
    """Return whether any of the graph's sensors sleeps or keeps a buffer."""
    return any(s.sleep_rate or s.buffer_samples is not None for s in graph.inputs.values())


def total_usage(usages: Iterable[Mapping[str, Usage]]) -> dict[str, Usage]:
    sums: dict[str, Usage] = {}
    for usage in usages:
        for name, more in usage.items():
            so_far = sums.get(name, Usage(0.0, 0.0, 0))
            sums[name] = Usage(
                so_far.seconds + more.seconds,
                so_far.awake_s + more.awake_s,
                so_far.samples_read + more.samples_read,
            )
    return sums


def power(
    graph: Graph,
    usage: Mapping[str, Usage] | None = None,
    parts: PartsList | None = None,
    *,
    data_sheets: bool = False,
    processor: str | None = None,
    instructions_per_s: float | None = None,
    cycles_per_s: float | None = None,
    rest: RestShares | None = None,
) -> PowerEstimate:
    """Model the mean power of a run with this `Result.usage`, or else of the graph always on.

    It is the paper's model, unless `data_sheets` asks for their currents, and for the sleep and
    wake-ups of a `processor` of the parts file. Its cycles or instructions add computing. With
    `rest` the sensors go on sampling, and the processor is credited for its time asleep.
    """
    parts = parts or load_parts()
    sampling_ua = bytes_per_s = wakes_per_s = 0.0
    for name, wanted in graph.inputs.items():
        sensor, rate_hz = parts.sensor(wanted.kind), float(wanted.rate)
        awake, read_per_s = 1.0, rate_hz
        if usage is not None:
            if name not in usage or not usage[name].seconds:
                if wanted.optional:
                    continue
                raise FallgraphError(f"The run had no samples of '{name}'. Give a longer one.")
            awake = usage[name].awake_s / usage[name].seconds
            read_per_s = usage[name].samples_read / usage[name].seconds
        for share, mode_hz in ((awake, rate_hz), (1 - awake, float(wanted.sleep_rate or rate_hz))):
            mode = sensor.mode(mode_hz)
            sampling_ua += share * (mode.current_ua if data_sheets else mode.paper_ua)
        bytes_per_s += read_per_s * sensor.bytes_per_sample
        # The other sensors are read while the processor is up for the busiest.
        samples_per_wake = wanted.buffer_samples or sensor.samples_per_wake
        wakes_per_s = max(wakes_per_s, read_per_s / samples_per_wake)
    rest = rest or RestShares()
    bytes_per_s *= 1 - rest.asleep
    wakes_per_s = wakes_per_s * (1 - rest.asleep) + rest.settling  # one a second while it settles
    transfer_ua = parts.bus_current_ua * bytes_per_s * 8 / parts.bus_clock_hz
    computing_ua = sleep_ua = waking_ua = None
    if instructions_per_s is not None or cycles_per_s is not None:
        computing_ua = _computing_ua(parts.processor(processor), instructions_per_s, cycles_per_s)
        computing_ua *= 1 - rest.asleep + REST_STEP_COST * rest.settling
    if data_sheets and processor:
        chip = parts.processor(processor)
        sleep_ua, waking_ua = chip.sleep_ua, chip.wake_uc and chip.wake_uc * wakes_per_s
    total_ua = sampling_ua + transfer_ua + sum(filter(None, (computing_ua, sleep_ua, waking_ua)))
    volts = parts.supply_v
    return PowerEstimate(
        sampling_uw=sampling_ua * volts,
        transfer_uw=transfer_ua * volts,
        computing_uw=computing_ua and computing_ua * volts,
        total_uw=total_ua * volts,
        battery_days=parts.battery_mah * 1000 / total_ua / 24,
        sleep_uw=sleep_ua and sleep_ua * volts,
        waking_uw=waking_ua and waking_ua * volts,
    )


def _computing_ua(
    chip: ProcessorPart, instructions_per_s: float | None, cycles_per_s: float | None
) -> float:
    if cycles_per_s is None:
        if chip.cycles_per_instruction is None:
            raise FallgraphError(
                f"No cycles were counted on the {chip.part}. Give its `cycles_per_instruction` "
                "in the parts file."
            )
        cycles_per_s = chip.cycles_per_instruction * (instructions_per_s or 0.0)
    return chip.ua_per_mhz * cycles_per_s / 1e6


def estimates(
    graph: Graph, usage: Mapping[str, Usage], parts: PartsList
) -> dict[str, PowerEstimate]:
    """Model the power by the paper, by the data sheets, and with the first listed processor."""
    found = {"as_run": power(graph, usage, parts), "always_on": power(graph, None, parts)}
    found["data_sheets"] = power(graph, usage, parts, data_sheets=True)
    if first := next(iter(parts.processors), None):
        whole = power(graph, usage, parts, data_sheets=True, processor=first)
        if whole != found["data_sheets"]:
            found["with_processor"] = whole
    return found


def table_rows(found: Mapping[str, PowerEstimate], parts: PartsList) -> list[tuple[str, ...]]:
    """Format `estimates` as rows under `TABLE_HEADS`."""
    differs = found["as_run"] != found["data_sheets"]
    whose = ", Wang's currents" if differs else ""
    titles = {"always_on": f"always on{whose}", "as_run": f"as run{whose}"}
    if differs:
        titles["data_sheets"] = "as run, data sheets"
    if "with_processor" in found:
        titles["with_processor"] = (
            f"the same, with the {next(iter(parts.processors.values())).part}"
        )
    rows = []
    for key, title in titles.items():
        p = found[key]
        split = (p.sampling_uw, p.transfer_uw, p.sleep_uw, p.waking_uw, p.total_uw)
        cells = ("-" if uw is None else f"{uw:.1f}" for uw in split)
        rows.append((title, *cells, f"{p.battery_days:.0f}"))
    return rows
