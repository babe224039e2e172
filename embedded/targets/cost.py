"""Measures what a graph costs on a microcontroller, by running its cross-built binary."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.firmware import Firmware, cross_build
from fallgraph.embedded.targets.processors import target_named
from fallgraph.embedded.targets.replay import (
    Replay,
    Segment,
    first_difference,
    in_python,
    nothing_to_run,
    segments,
)
from fallgraph.embedded.targets.simulator import OutOfAddressesError, Simulator
from fallgraph.embedded.targets.target import Target
from fallgraph.embedded.targets.toolchain import ToolError
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.signals import Recording, Samples
from fallgraph.runtime.backends.ticks import primary_port
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.results import Event, Usage

# A measurement ends early past either, which keeps it to about a minute.
MAX_INSTRUCTIONS = 1_000_000_000
MAX_TICKS = 10_000_000
TICKS_A_CALL = 256
# What compilers and linkers say of an array or a program that outgrows the address space.
_OUT_OF_ADDRESSES = re.compile("too large|out of range|truncated to fit|will not fit|overflowed")


@dataclass(frozen=True)
class Cost:
    """Holds a measurement. Its means are for each sample of the fastest input."""

    target: Target
    compiler: str
    precision: str
    input: str
    samples: int
    steps: int
    seconds: float
    complete: bool  # false if the limits above ended the run
    instructions: int  # in all
    instructions_max: int  # of one step
    cycles: int | None  # None where the simulator counts none
    cycles_max: int | None
    by_node: dict[str, float]  # the mean, costliest first
    flash_bytes: int
    all_calls_flash_bytes: int  # with those for gaps, sleep, blocks and the self-test
    ram_bytes: int
    stack_bytes: int
    usage: dict[str, Usage]  # what the binary asked of each sensor
    rest_settling_s: float  # for how long `NAME_rest` runs steps
    events: int  # that the binary gave
    difference: str | None  # the first from Python's events

    @property
    def instructions_mean(self) -> float:
        return self.instructions / self.samples

    @property
    def instructions_per_s(self) -> float:
        return self.instructions / self.seconds

    @property
    def cycles_mean(self) -> float | None:
        return None if self.cycles is None else self.cycles / self.samples

    @property
    def cycles_per_s(self) -> float | None:
        return None if self.cycles is None else self.cycles / self.seconds

    @property
    def keeps_up(self) -> bool | None:
        """Return whether, at the target's clock, the longest step ended before the next was due."""
        if self.cycles_max is None or self.target.clock_hz is None:
            return None
        return self.cycles_max * self.steps / self.seconds < self.target.clock_hz

    @property
    def fits(self) -> bool:
        """Return whether it could be the only program on the target's reference part."""
        ram_bytes = self.ram_bytes + self.stack_bytes
        return self.flash_bytes <= self.target.flash_bytes and ram_bytes <= self.target.ram_bytes


def measure(
    graph: Graph,
    recordings: Recording | Iterable[Recording],
    target: str = "cortex-m4f",
    precision: str | None = None,
    most_instructions: int | None = None,
) -> Cost:
    """Cross-build the graph's C, and run the recordings through that binary in a simulator."""
    chip = target_named(target)
    detector = Detector(graph, "detector", chip.precision(precision))
    return measure_detector(detector, graph, recordings, chip, most_instructions)


def measure_detector(
    detector: Detector,
    graph: Graph,
    recordings: Recording | Iterable[Recording],
    chip: Target,
    most_instructions: int | None = None,
) -> Cost:
    """Measure a detector, and compare its events with those of `graph` in Python."""
    needs = ""
    try:
        firmware = cross_build(detector, chip.toolchain)
        needs = (
            f" It needs {firmware.flash_bytes:,} B of flash and {firmware.ram_bytes:,} B of RAM."
        )
        return _run(detector, graph, recordings, chip, firmware, most_instructions)
    except (ToolError, OutOfAddressesError) as error:
        if isinstance(error, ToolError) and not _OUT_OF_ADDRESSES.search(error.output):
            raise
        raise FallgraphError(
            f"{graph.name} is too large even to simulate on the {chip.name}.{needs} The "
            f"{chip.part} has {chip.flash_bytes:,} B of flash and {chip.ram_bytes:,} B of RAM. "
            "Use a smaller model, shorter spans or a lower rate, or a 32-bit target."
        ) from error


def _run(
    detector: Detector,
    graph: Graph,
    recordings: Recording | Iterable[Recording],
    chip: Target,
    firmware: Firmware,
    most_instructions: int | None,
) -> Cost:
    simulator = chip.simulator(firmware)
    ticks, count, difference, complete = 0, 0, None, True
    usage = {sensor.name: Usage(0.0, 0.0, 0) for sensor in detector.interface.sensors}
    for segment in _segments(graph, recordings):
        replay = Replay(detector, simulator)
        limits = MAX_TICKS - ticks, most_instructions or MAX_INSTRUCTIONS
        events, complete = _run_within_limits(
            replay, _pieces(detector, segment), simulator, *limits
        )
        end_s = float(replay.ticks / detector.program.rate)
        expected = [event for event in in_python(graph, segment)[0] if event.decided_s < end_s]
        difference = difference or first_difference(detector, expected, events, segment.start_s)
        ticks, count = ticks + replay.ticks, count + len(events)
        usage = {name: _sum(usage[name], more) for name, more in replay.usage.items()}
        if not complete:
            break
    primary = detector.interface.sensors[primary_port(detector.program)]
    samples = round(usage[primary.name].seconds * primary.rate)
    totals = sorted(simulator.instructions.items(), key=lambda item: -item[1])
    cycles = simulator.cycle_counts
    return Cost(
        target=chip,
        compiler=firmware.compiler,
        precision=detector.precision.name,
        input=primary.name,
        samples=samples,
        steps=ticks,
        seconds=float(ticks / detector.program.rate),
        complete=complete,
        instructions=sum(simulator.instructions.values()),
        instructions_max=simulator.worst_step,
        cycles=sum(cycles.by_node.values()) if cycles else None,
        cycles_max=cycles.worst_step if cycles else None,
        by_node={name: total / samples for name, total in totals if total},
        flash_bytes=firmware.flash_bytes,
        all_calls_flash_bytes=firmware.all_calls_flash_bytes,
        ram_bytes=firmware.ram_bytes,
        stack_bytes=simulator.stack_bytes,
        usage=usage,
        rest_settling_s=float(detector.gaps.rest_steps / detector.program.rate),
        events=count,
        difference=difference,
    )


def _segments(graph: Graph, recordings: Recording | Iterable[Recording]) -> Iterator[Segment]:
    recording, ran = Recording({}), False
    for recording in [recordings] if isinstance(recordings, Recording) else recordings:
        for segment in segments(graph, recording):
            ran = True
            yield segment
    if not ran:
        raise nothing_to_run(recording)


def _pieces(detector: Detector, segment: Segment) -> Iterator[dict[str, Samples]]:
    """Yield the samples for each call, since a 16-bit processor cannot address a recording."""
    given = dict.fromkeys(segment.rows, 0)
    for ticks in itertools.count(TICKS_A_CALL, TICKS_A_CALL):
        piece = {}
        for sensor in detector.interface.sensors:
            name, needed = sensor.name, math.ceil(ticks * sensor.rate / detector.program.rate) + 1
            piece[name], given[name] = segment.rows[name][given[name] : needed], needed
        yield piece


def _run_within_limits(
    replay: Replay,
    pieces: Iterator[dict[str, Samples]],
    simulator: Simulator,
    most_ticks: int,
    most_instructions: int,
) -> tuple[list[Event], bool]:
    events: list[Event] = []
    while sum(simulator.instructions.values()) < most_instructions and replay.ticks < most_ticks:
        before = replay.ticks
        replay.give(next(pieces))
        events += replay.run(TICKS_A_CALL)
        if replay.ticks < before + TICKS_A_CALL:
            return events, True
    return events, False


def _sum(a: Usage, b: Usage) -> Usage:
    return Usage(a.seconds + b.seconds, a.awake_s + b.awake_s, a.samples_read + b.samples_read)
