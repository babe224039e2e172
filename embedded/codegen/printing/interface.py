"""Names what an exported detector shows its caller: functions, bits and fields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fallgraph.embedded.codegen.fixed.counts import Encoding
from fallgraph.embedded.codegen.printing.text import Identifiers, words
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.kinds import KINDS
from fallgraph.runtime.compiler import ir
from fallgraph.runtime.compiler.program import InputPort, Program
from fallgraph.runtime.compiler.timeline import SIGNAL_TYPES
from fallgraph.runtime.language.plan import PlannedEvent

BAD_SAMPLE_BIT, STUCK_BIT = 31, 30


@dataclass(frozen=True)
class Sensor:
    input_port: InputPort
    word: str  # its name in C names
    arguments: tuple[str, ...]
    c_type: str
    encoding: Encoding | None  # in integer C
    lose: str  # the function that says that it gives no sample
    is_stuck: str  # the function that tells whether it is frozen or dead
    setter: str | None  # None if `step` takes the sample itself
    latches: tuple[str, ...]  # the fields with its latest sample, or with the fill value
    wanted: str | None  # the function that tells whether the next step takes a sample
    awake: str | None  # the function that tells whether the full rate is needed
    awake_flag: ir.Expr | None
    fetched_macro: str | None
    fetched_bit: int
    fetched_field: str | None
    relative: bool  # a pressure that the C measures from an origin, to keep its floats fine

    @property
    def name(self) -> str:
        return self.input_port.input.name

    @property
    def rate(self) -> Fraction:
        return self.input_port.input.rate

    @property
    def unit(self) -> str:
        return self.input_port.input.unit

    @property
    def kind(self) -> str:
        return self.input_port.input.kind

    @property
    def fill(self) -> str:
        return KINDS[self.kind].fill

    @property
    def at_rest(self) -> list[float]:
        """Return the fill value before any sample, as the tick takes it."""
        width = len(self.arguments)
        row = [0.0] if self.relative else list(KINDS[self.kind].at_rest * width)[:width]
        return self.encoding.encode(np.array([row]))[0].tolist() if self.encoding else row

    @property
    def is_vector(self) -> bool:
        return KINDS[self.kind].is_vector


@dataclass(frozen=True)
class Detail:
    key: str
    field: str
    type: str
    unit: str
    labels: dict[str, str]  # each name's macro, in the order of their values


@dataclass(frozen=True)
class Output:
    event: PlannedEvent
    macro: str
    bit: int
    ago_field: str
    details: tuple[Detail, ...]


class Interface:
    def __init__(
        self,
        program: Program,
        prefix: str,
        real: str,
        encodings: Mapping[str, Encoding],
        relative_pressure: bool,
    ) -> None:
        """Name everything. `real` is the type of numbers, and only integer C has `encodings`."""
        self.relative_pressure, self._real, self._encodings = relative_pressure, real, encodings
        self.prefix, self.macro = prefix, prefix.upper()
        self.time_unit = "ms" if encodings else "s"
        self.names = Identifiers()
        self._own: dict[str, str] = {}
        self._words: list[str] = []
        self.state, self.init, self.step = map(self.function, ("state", "init", "step"))
        self.busy_step = self.function("busy_step")  # private, in a graph that can be idle
        self.skip, self.step_block = self.function("skip"), self.function("step_block")
        self.rest = self.function("rest")
        self.outputs = [self._output(event, bit) for bit, event in enumerate(program.events)]
        self._bits = len(self.outputs)
        self.sensors = [self._sensor(input_port, program) for input_port in program.input_ports]
        if self._bits > BAD_SAMPLE_BIT:
            raise FallgraphError(
                f"C reports at most {BAD_SAMPLE_BIT} kinds of event and sensor buffers together, "
                f"and this graph has {self._bits}. Merge some, with a label among their details."
            )

    @property
    def stuck_mask(self) -> int:
        """Return the bit for a stuck sensor, or 0 where the graph's events need all the bits."""
        return 1 << STUCK_BIT if self._bits <= STUCK_BIT else 0

    @property
    def direct(self) -> list[Sensor]:
        return [sensor for sensor in self.sensors if not sensor.setter]

    @property
    def latched(self) -> list[Sensor]:
        return [sensor for sensor in self.sensors if sensor.setter]

    @property
    def block_type(self) -> str | None:
        """Return the type of the numbers in a block of rows, if a step's arguments share one."""
        types = {sensor.c_type for sensor in self.direct}
        return types.pop() if len(types) == 1 else None

    def own(self, wanted: str) -> str:
        """Return a C name that is no node's, and is the same each time."""
        if wanted not in self._own:
            self._own[wanted] = self.names.new(wanted)
        return self._own[wanted]

    def function(self, name: str) -> str:
        return self.own(f"{self.prefix}_{name}")

    def _output(self, event: PlannedEvent, bit: int) -> Output:
        name, details = words(event.name, "event"), []
        ago_field = self.names.new(f"{name}_ago_{self.time_unit}")
        for key, read in event.details.items():
            signal_type, stem = read.signal.type, f"{name}_{words(key, 'detail')}"
            labels = {
                label: self.names.new(f"{self.macro}_IS_{stem}_{words(label)}".upper())
                for label in signal_type.labels
            }
            field = self.names.new(
                stem + "_milli" * bool(self._encodings and signal_type.kind == "number")
            )
            details.append(
                Detail(key, field, SIGNAL_TYPES[signal_type.kind], signal_type.unit, labels)
            )
        macro = self.names.new(f"{self.macro}_EVENT_{name.upper()}")
        return Output(event, macro, bit, ago_field, tuple(details))

    def _sensor(self, input_port: InputPort, program: Program) -> Sensor:
        sensor, new = input_port.input, self.names.new
        name, latched = words(sensor.name, "input"), sensor.rate != program.rate
        encoding, width = self._encodings.get(sensor.name), len(input_port.sample)
        parts: Sequence[object] = "xyz" if width == 3 else range(width)
        if width == 1:
            parts = ["counts" if encoding else "pa" if sensor.kind == "pressure" else "value"]
        buffered = sensor.buffer_samples is not None
        self._bits += buffered
        if name in self._words:
            name = new(f"{name}_{len(self._words) + 1}")
        self._words.append(name)
        return Sensor(
            input_port,
            name,
            tuple(new(f"{name}_{part}") for part in parts),
            f"int{encoding.bits}_t" if encoding else self._real,
            encoding,
            new(f"{self.prefix}_lose_{name}"),
            new(f"{self.prefix}_is_stuck_{name}"),
            new(f"{self.prefix}_set_{name}") if latched else None,
            tuple(new(f"latest_{name}_{part}") for part in parts),
            new(f"{self.prefix}_wants_{name}") if input_port.taken != ir.const(True) else None,
            new(f"{self.prefix}_awake_{name}") if sensor.sleep_rate else None,
            _awake_flag(program, sensor.name),
            new(f"{self.macro}_FETCHED_{name.upper()}") if buffered else None,
            self._bits - 1,
            new(f"{name}_fetched_samples") if buffered else None,
            self.relative_pressure and sensor.kind == "pressure",
        )


def _awake_flag(program: Program, name: str) -> ir.Expr | None:
    for part in ir.walk(program.body):
        if isinstance(part, ir.Tally) and (part.input, part.what) == (name, "awake"):
            return next(item for item in ir.walk(part.amount) if isinstance(item, ir.Var))
    return None
