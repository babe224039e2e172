"""The file of parts: the currents of the sensors, the bus and the processors."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.kinds import KINDS
from fallgraph.runtime.language.document import YamlMap, read_document, refuse
from fallgraph.runtime.language.schema import list_of, map_of, text_of

FORMAT = 1
SHIPPED_PARTS = Path(__file__).with_name("parts.yaml")


@dataclass(frozen=True, order=True)
class Mode:
    """A sensor's current at one sampling rate."""

    rate_hz: float
    current_ua: float
    paper_ua: float  # the same, unless a paper assumed another


@dataclass(frozen=True)
class SensorPart:
    """A sensor chip and its modes."""

    part: str
    bytes_per_sample: float
    samples_per_wake: float
    modes: tuple[Mode, ...]  # slowest first

    def mode(self, rate_hz: float) -> Mode:
        for mode in self.modes:
            if mode.rate_hz >= rate_hz:
                return mode
        raise FallgraphError(
            f"The {self.part} of the parts file has no mode for {rate_hz:g} Hz. "
            "Give --parts a file with one."
        )


@dataclass(frozen=True)
class ProcessorPart:
    """A processor's currents."""

    part: str
    ua_per_mhz: float
    cycles_per_instruction: float | None
    sleep_ua: float | None  # None where the file does not say
    wake_uc: float | None  # the charge of one wake-up


@dataclass(frozen=True)
class PartsList:
    """The supply, bus, sensors and processors whose power is modelled."""

    supply_v: float
    battery_mah: float
    bus_clock_hz: float
    bus_current_ua: float
    sensors: dict[str, SensorPart]  # by kind
    processors: dict[str, ProcessorPart]

    def sensor(self, kind: str) -> SensorPart:
        if kind not in self.sensors:
            raise FallgraphError(
                f"The parts file has no {kind} sensor. Add one to a copy of {SHIPPED_PARTS}, "
                "and give that with --parts."
            )
        return self.sensors[kind]

    def processor(self, name: str | None) -> ProcessorPart:
        if name is None or name not in self.processors:
            hint = nearest(name, self.processors) if self.processors else ""
            raise FallgraphError(
                f"The parts file has no processor '{name}'. {hint} "
                "You can add it to a copy, and give that with --parts."
            )
        return self.processors[name]


def load_parts(path: str | os.PathLike[str] | None = None) -> PartsList:
    """Read the shipped parts list, or the user's file in the same form."""
    file = Path(path or SHIPPED_PARTS)
    if not file.is_file():
        raise FallgraphError(
            f"There is no parts file {file}. Start from a copy of {SHIPPED_PARTS}."
        )
    top = read_document(file)
    if top.get("format") != str(FORMAT):
        raise refuse(
            top,
            f"This fallgraph reads parts files with `format: {FORMAT}`. Add that line, or upgrade "
            "fallgraph if the file is newer.",
        )
    keys = ("format", "supply_v", "battery_mah", "bus", "sensors", "processors")
    map_of(top, file, "A parts file", keys)
    bus = map_of(top.get("bus"), top, "`bus`", ("clock_hz", "current_ua"))
    sensors = map_of(top.get("sensors"), top, "`sensors`", tuple(KINDS))
    processors = map_of(top.get("processors") or YamlMap(), top, "`processors`")
    return PartsList(
        _number(top, "supply_v"),
        _number(top, "battery_mah"),
        _number(bus, "clock_hz"),
        _number(bus, "current_ua"),
        {str(kind): _sensor(kind, entry) for kind, entry in sensors.items()},
        {str(name): _processor(name, entry) for name, entry in processors.items()},
    )


def _number(table: YamlMap, key: str) -> float:
    text = text_of(table.get(key), table, f"`{key}`")
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise refuse(text, f"`{key}` is '{text[:60]}'. Give a number over 0, without its unit.")


def _optional(table: YamlMap, key: str) -> float | None:
    return _number(table, key) if key in table else None


def _mode(entry: Any, sensor: YamlMap) -> Mode:
    table = map_of(entry, sensor, "A mode", ("rate_hz", "current_ua", "paper_ua"))
    rate_hz, current_ua = _number(table, "rate_hz"), _number(table, "current_ua")
    return Mode(rate_hz, current_ua, _optional(table, "paper_ua") or current_ua)


def _sensor(kind: str, entry: Any) -> SensorPart:
    keys = ("part", "bytes_per_sample", "samples_per_wake", "modes")
    table = map_of(entry, kind, f"`{kind}`", keys)
    modes = sorted(_mode(mode, table) for mode in list_of(table.get("modes")))
    if not modes:
        raise refuse(table, f"`{kind}` has no `modes`. List them as {{rate_hz, current_ua}}.")
    return SensorPart(
        str(table.get("part", kind)),
        _number(table, "bytes_per_sample"),
        _optional(table, "samples_per_wake") or 1.0,
        tuple(modes),
    )


def _processor(name: str, entry: Any) -> ProcessorPart:
    keys = ("part", "ua_per_mhz", "cycles_per_instruction", "clock_mhz", "sleep_ua", "wake_us")
    table = map_of(entry, name, f"`{name}`", keys)
    ua_per_mhz, wake_us = _number(table, "ua_per_mhz"), _optional(table, "wake_us")
    return ProcessorPart(
        str(table.get("part", name)),
        ua_per_mhz,
        _optional(table, "cycles_per_instruction"),
        _optional(table, "sleep_ua"),
        wake_us and wake_us / 1e6 * ua_per_mhz * _number(table, "clock_mhz"),
    )
