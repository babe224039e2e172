"""This module describes what the user says about a recording: flags, or a YAML description. It
overrides the file."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from fallgraph.recordings.errors import FallgraphError, RecordingError, nearest
from fallgraph.recordings.kinds import KINDS, SECONDARY_VECTORS
from fallgraph.recordings.signals import exact_rate
from fallgraph.recordings.units import quantity

# A signal of any other name is of the kind "signal".
KIND_OF_SIGNAL = {
    "accel": "acceleration",
    "chest": "acceleration",
    "abdomen": "acceleration",
    "pressure": "pressure",
    "reference_pressure": "pressure",
    **SECONDARY_VECTORS,
}
SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
MAX_DESCRIPTION_BYTES = 100_000
_LATEST_START_S = 1e9  # a later start is a Unix time, and no offset
_MAX_COLLECTIONS = 100  # of lists and mappings, so that YAML's aliases cannot multiply them


@dataclass(frozen=True)
class Options:
    """Says how to read one signal. None leaves a choice to the header and the data."""

    rate_hz: float | None = None
    unit: str | None = None
    up: str | None = None
    forward: str | None = None
    columns: tuple[str, ...] | None = None
    time_column: str | None = None
    time_unit: str | None = None
    time_format: str | None = None
    range_g: float | None = None
    calibrate: bool | None = None
    start_s: float | None = None
    where: tuple[tuple[str, str], ...] | None = None
    table: str | None = None
    sleeps: bool | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None:
            exact_rate(self.rate_hz)
        if self.time_unit is not None and self.time_unit not in SECONDS_IN:
            raise RecordingError(
                f"The time unit is '{self.time_unit}'. Choose from: {', '.join(SECONDS_IN)}."
            )
        if self.range_g is not None and not (
            isinstance(self.range_g, int | float) and 1 <= self.range_g < math.inf
        ):
            raise RecordingError(f"The range is {self.range_g} g. Give one of 1 g or more.")
        if self.start_s is not None and not 0 <= self.start_s < _LATEST_START_S:
            raise RecordingError(f"The start is {self.start_s} s. Give 0 s or later.")

    def over(self, other: "Options") -> "Options":
        """Return these options, with `other` filling in what they leave open."""
        return replace(other, **self.given())

    def given(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def of_the_table(self) -> "Options":
        """Return the options that also hold for other signals in the same table."""
        return Options(
            time_column=self.time_column, time_unit=self.time_unit, time_format=self.time_format
        )


@dataclass(frozen=True)
class Request:
    """Holds everything that the user says about one recording."""

    acceleration: Options = Options()
    pressure: Options = Options()
    # Signals named one by one, each with its file if that is not among the paths.
    signals: dict[str, tuple[Path | None, Options]] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    worn: str | None = None
    height_m: float | None = None
    simulated: bool = False
    gyro: Options = Options()
    # What the caller wants, which no description says.
    general: tuple[str, ...] = ()  # general signals, to be found by their columns' names
    kinds: tuple[str, ...] = tuple(KINDS)  # a gyroscope or magnetometer is sought only if wanted
    needs_gravity: bool = True
    one_pass: bool = False  # the samples of a long file will be gone through once, and then judged

    def flags_for(self, name: str) -> Options:
        by_kind = {"acceleration": self.acceleration, "pressure": self.pressure}
        return self.gyro if name == "gyro" else by_kind.get(KIND_OF_SIGNAL.get(name, ""), Options())

    def over(self, described: "Request") -> "Request":
        """Merge these flags with a description. The flags win."""
        signals = {
            name: (path, self.flags_for(name).over(options))
            for name, (path, options) in described.signals.items()
        }
        if signals and self.gyro.given():
            signals.setdefault("gyro", (None, self.gyro))
        return replace(
            described,
            gyro=self.gyro.over(described.gyro),
            worn=self.worn or described.worn,
            height_m=self.height_m or described.height_m,
            simulated=self.simulated or described.simulated,
            general=self.general,
            kinds=self.kinds,
            needs_gravity=self.needs_gravity,
            one_pass=self.one_pass,
            acceleration=self.acceleration.over(described.acceleration),
            pressure=self.pressure.over(described.pressure),
            signals=signals or self.signals,
        )


def make_request(
    *,
    columns: Any = None,
    time_column: Any = None,
    pressure_column: Any = None,
    pressure_unit: str | None = None,
    gyro_columns: Any = None,
    gyro_unit: str | None = None,
    calibrate: bool = False,
    where: str | None = None,
    general: Sequence[str] = (),
    **options: Any,
) -> Request:
    """Build a request from the arguments of `read`."""
    known = {each.name for each in fields(Options)}
    for name in sorted(options.keys() - known):
        raise RecordingError(f"There is no reading option '{name}'. {nearest(name, known)}")
    return Request(
        Options(
            columns=None if columns is None else column_list(columns),
            time_column=None if time_column is None else str(time_column),
            calibrate=calibrate or None,
            where=None if where is None else (_condition(where),),
            **options,
        ),
        Options(
            columns=None if pressure_column is None else (str(pressure_column),), unit=pressure_unit
        ),
        gyro=Options(
            columns=None if gyro_columns is None else column_list(gyro_columns), unit=gyro_unit
        ),
        general=tuple(general),
    )


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = str(text).partition("=")
    if not equals:
        raise RecordingError(f"--where is '{text}'. Write it as COLUMN=VALUE.")
    return column.strip(), value.strip()


def column_list(columns: str | Sequence[str | int] | int) -> tuple[str, ...]:
    parts = columns if isinstance(columns, list | tuple) else str(columns).split(",")
    return tuple(str(part).strip() for part in parts)


def with_default_unit(value: object, unit: str, what: str) -> float:
    """Read `100` or `100 Hz` as a number of `unit`."""
    text = str(value).strip().lstrip("±")
    try:
        return float(quantity(f"{text} {unit}" if re.search(r"[\d.]$", text) else text, unit))
    except FallgraphError as error:
        raise RecordingError(f"{what}: {error}") from error


_SIGNAL_KEYS = (
    *("rate", "unit", "up", "forward", "columns", "time_column", "time_unit", "time_format"),
    *("range", "calibrate", "start", "where", "table", "sleeps", "file"),
)
_RECORDING_KEYS = ("format", "signals", "worn", "height", "simulated")


def load_description(path: Path) -> Request:
    import yaml

    from fallgraph.recordings.formats.sources import open_path, to_utf8

    with open_path(path) as file:
        text = next(to_utf8(file, MAX_DESCRIPTION_BYTES + 1), b"")
        too_long = file.read(1) or len(text) > MAX_DESCRIPTION_BYTES
    try:
        if too_long:
            raise RecordingError(f"It is over {MAX_DESCRIPTION_BYTES} bytes long.")
        # Composing leaves every value as text, so `y`, `no` and `1e3` stay what they were typed as.
        root = yaml.compose(text.decode(errors="replace"), yaml.BaseLoader)
        return _request(_plain(root, set()), path.parent)
    except (yaml.YAMLError, RecursionError) as error:
        raise RecordingError(f"{path} is not valid YAML: {error}") from error
    except FallgraphError as error:
        raise RecordingError(f"The description {path}: {error}") from error


def _plain(node: Any, seen: set[int], depth: int = 0) -> Any:
    if node is None or node.id == "scalar":
        return node and node.value.strip()
    if depth > 3 or len(seen) > _MAX_COLLECTIONS:
        raise RecordingError(f"Line {node.start_mark.line + 1} is nested too deeply.")
    seen.add(len(seen))
    if node.id == "sequence":
        return [_plain(item, seen, depth + 1) for item in node.value]
    mapping = {}
    for key, value in node.value:
        if key.id != "scalar" or key.value in mapping:
            raise RecordingError(f"Line {key.start_mark.line + 1} repeats a key. Keep one.")
        mapping[key.value] = _plain(value, seen, depth + 1)
    return mapping


def _mapping(value: Any, known: Sequence[str], what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise RecordingError(f"{what} must be a mapping with keys from: {', '.join(known)}.")
    for key in value:
        if key not in known:
            raise RecordingError(f"{what} has the unknown key '{key}'. {nearest(key, known)}")
    return value


def _request(root: Any, folder: Path) -> Request:
    if not isinstance(root, dict) or "format" not in root:
        raise RecordingError("It must start with 'format: 1'.")
    if root["format"] != "1":
        raise RecordingError(
            f"It has format {root['format']}, and this fallgraph reads format 1. Upgrade fallgraph."
        )
    _mapping(root, (*_RECORDING_KEYS, *_SIGNAL_KEYS), "It")
    shared = _options(root)
    file = _text(root, "file")
    signals = {}
    listed = root.get("signals", {})
    general = [
        name
        for name, entry in (listed.items() if isinstance(listed, dict) else ())
        if isinstance(entry, dict) and "columns" in entry
    ]
    for name, entry in _mapping(listed, [*KIND_OF_SIGNAL, *general], "'signals'").items():
        own_file = _text(_mapping(entry or {}, _SIGNAL_KEYS, f"'{name}'"), "file") or file
        inherited = shared if KIND_OF_SIGNAL.get(name) == "acceleration" else shared.of_the_table()
        options = _options(entry or {}).over(inherited)
        signals[name] = (folder / own_file if own_file else None), options
    height = _text(root, "height")
    return Request(
        acceleration=shared,
        signals=signals,
        files=(folder / file,) if file else (),
        worn=_text(root, "worn"),
        height_m=float(quantity(height, "m")) if height else None,
        simulated=bool(_switch(root, "simulated")),
    )


def _text(entry: dict[str, Any], key: str) -> str | None:
    value = entry.get(key)
    if value is not None and not (value and isinstance(value, str)):
        raise RecordingError(f"'{key}' must be one value.")
    return value


def _switch(entry: dict[str, Any], key: str) -> bool | None:
    value = _text(entry, key)
    if value and value.lower() not in ("true", "false", "yes", "no"):
        raise RecordingError(f"'{key}' is '{value}'. Write true or false.")
    return None if value is None else value.lower() in ("true", "yes")


def _options(entry: dict[str, Any]) -> Options:
    def number(key: str, unit: str) -> float | None:
        value = _text(entry, key)
        return None if value is None else with_default_unit(value, unit, f"'{key}'")

    where = entry.get("where", {})
    if not isinstance(where, dict):
        raise RecordingError("Write 'where' as {column: value}.")
    return Options(
        rate_hz=number("rate", "Hz"),
        unit=_text(entry, "unit"),
        up=_text(entry, "up"),
        forward=_text(entry, "forward"),
        columns=column_list(entry["columns"]) if "columns" in entry else None,
        time_column=_text(entry, "time_column"),
        time_unit=_text(entry, "time_unit"),
        time_format=_text(entry, "time_format"),
        range_g=number("range", "g"),
        calibrate=_switch(entry, "calibrate"),
        start_s=number("start", "s"),
        where=tuple((key, str(_text(where, key))) for key in where) or None,
        table=_text(entry, "table"),
        sleeps=_switch(entry, "sleeps"),
    )
