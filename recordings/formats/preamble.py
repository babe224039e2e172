"""The facts that loggers and people write above a table, or beside its arrays."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from fallgraph.recordings.formats.names import parse_name
from fallgraph.recordings.formats.table import Metadata

_NUMBER = r"(\d{1,9}(?:[.,]\d{1,12})?)"
_IS = r"[\s:=,;\"]{0,20}"
_AXIS = r"([-+]?[xyz])\b"
_RATES = (
    r"\b(?:sampl\w{0,6}|update|output|measurement|data|acc\w{0,12})[ _]?(?:rate|freq\w{0,6})"
    rf"(?:[ _]?[(\[]?hz[)\]]?)?{_IS}{_NUMBER}\s?(k?hz|[,;\"\s]*$|[,;]\s?[a-z])",
    rf"^\W{{0,5}}(?:fs|rate|odr|freq\w{{0,6}})(?:[ _]?[(\[]?hz[)\]]?)?{_IS}{_NUMBER}\s?(k?hz|\W*$)",
    rf"\b(?:at|fs\s?[=:]) ?{_NUMBER} ?(k?hz)",
)


def zone_in(text: str) -> timezone | None:
    """Find a time zone's offset, such as `GMT -04`, `UTC+02:00` or `(-0500)`."""
    match = re.search(r"(?:GMT|UTC|\() ?([-+])([01]?\d):?([0-5]\d)?\b", text, re.IGNORECASE)
    if not match:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def read_preamble(lines: list[str]) -> Metadata:
    text = "\n".join(line[:300].replace('"', "").strip() for line in lines)

    def find(pattern: str) -> re.Match[str] | None:
        return re.search(pattern, text, re.IGNORECASE | re.MULTILINE)

    def stated(key: str, value: str) -> str | None:
        match = find(rf"^\W{{0,5}}(?:{key})[ \t]*[:=,;\t][ \t,;\"]*{value}")
        return match[1].strip().lower() if match else None

    def number(digits: str) -> float:
        return float(digits.replace(",", "."))

    metadata = Metadata(
        up=stated("up", _AXIS),
        forward=stated("forward", _AXIS),
        unit=stated("units?", r"(m?g|m/s(?:\^?2|²|/s))(?![\w/])"),
        worn=stated("worn|device location code", r"([a-z][a-z ]{0,30})"),
        simulated=stated("simulated", r"(\w+)") in ("true", "yes"),
    )
    if rate := next(filter(None, map(find, _RATES)), None):
        rate_hz = number(rate[1]) * (1000 if rate[2].lower() == "khz" else 1)
        metadata.rate_hz = rate_hz if 0.001 <= rate_hz <= 100_000 else None
    if height := find(rf"^\W{{0,5}}height{_IS}{_NUMBER} ?(c?m)\b"):
        height_m = number(height[1]) / (100 if height[2].lower() == "cm" else 1)
        metadata.height_m = height_m if 0.5 <= height_m <= 2.8 else None
    span = find(rf"range{_IS}(?:±|\+/?-)? ?{_NUMBER} ?g\b")
    if span and number(span[1]) >= 1:
        metadata.range_g = number(span[1])
    if zone := find(r"^\W{0,5}(?:time ?zone|start ?time).*(?:GMT|UTC).*"):
        metadata.zone = zone_in(zone[0])
    if order := find(r"date format (\w)"):
        metadata.day_first = order[1].lower() == "d"
    date, time = find(r"^start date (\d+)\D(\d+)\D(\d+)"), find(r"^start time ([\d:]{5,8})")
    if date and time:
        metadata.started = _start(date.groups(), time[1], bool(metadata.day_first), metadata.zone)
    elif start := find(
        r"^\W{0,5}start(?:ed|[ _]?time)?\W+(\d{4})-(\d\d)-(\d\d)[T_ ](\d\d:\d\d:\d\d)"
        r"(?:[._:](\d{1,6}))?(Z|[-+]\d\d:\d\d)?"
    ):
        zone_of_start = zone_in("UTC" + start[6].replace("Z", "+0")) if start[6] else metadata.zone
        metadata.started = _start(start.groups()[:3], start[4], False, zone_of_start)
        if metadata.started and start[5]:
            metadata.started += timedelta(seconds=float(f"0.{start[5]}"))
    return metadata


def _start(date: tuple[str, ...], time: str, day_first: bool, zone: object) -> datetime | None:
    with suppress(ValueError, OverflowError, TypeError):
        one, two, three = map(int, date)
        year, month, day = (
            (one, two, three) if one > 31 else (three, two, one) if day_first else (three, one, two)
        )
        hour, minute, second = (*map(int, time.split(":")), 0)[:3]
        year += 2000 if year < 100 else 0
        return datetime(year, month, day, hour, minute, second, tzinfo=zone)  # type: ignore[arg-type]
    return None


def is_within(path: str, home: str) -> bool:
    return not home or f"{path}.".startswith(f"{home}.")


def metadata_beside(
    own: Sequence[str], lengths: Mapping[str, int], stated: Mapping[str, object]
) -> Metadata:
    """Read what a nested file's single values say about the series `own`, by dotted paths.

    A value is about the series that it names, or else those in the nearest struct that has any.
    A bare "fs" beside an EMG and a shorter acceleration is the EMG's, so it is not used.
    """
    sensors = {_sensor_in(path) for path in own}
    main = min(sensors - {"", "other"} or {"accel"})
    others = {path: rows for path, rows in lengths.items() if path not in own}
    homes = {path[: dot.start()] for path in lengths for dot in re.finditer(r"\.", path)}
    found = []
    for key, value in stated.items():
        scope = key.rpartition(".")[0]
        while scope and scope not in homes:
            scope = scope.rpartition(".")[0]
        if not any(is_within(path, scope) for path in own):
            continue
        rest = key[len(scope) :].strip(".")
        about, words = _sensor_in(rest) or _sensor_in(scope), set(parse_name(rest).words.split())
        is_anothers = any(
            parse_name(path.rpartition(".")[2]).words in words - {"data"}
            or (rows > 1.5 * lengths[own[0]] and _sensor_in(path) != main)
            for path, rows in others.items()
            if is_within(path, scope)
        )
        if about == main or not (about or is_anothers):
            found.append((not _sensor_in(rest), -len(scope), _as_line(rest, value)))
    return read_preamble([line for *_, line in sorted(found, key=lambda each: each[:2])][:200])


def _sensor_in(path: str) -> str:
    for part in reversed(path.split(".")):
        name = parse_name(part)
        if name.is_pressure or name.words == "bar":
            return "pressure"
        if name.sensor not in ("", "other"):
            return "accel" if name.sensor in ("linear", "gravity") else name.sensor
    return ""


def _as_line(key: str, value: object) -> str:
    parts = re.sub(r"(?i:press|baro?|acc|gyr|mag)(?:[a-z]*|[A-Z]*\b)|_?[hH]z$", "", key).split(".")
    key = next((part.strip("_") for part in reversed(parts) if part.strip("_")), "rate")
    if key in ("dt", "interval_ms") and re.fullmatch(r"\d+\.?\d*", str(value)):
        period_s = float(str(value)) / (1 if key == "dt" else 1000)
        return f"rate: {1 / period_s:.10g}" if 0 < period_s < 1 else ""
    is_rate = re.fullmatch(r"(?i)sr|srate|sfreq|fsample|fs|sampl\w*(rate|freq\w*)", key)
    return f"{'rate' if is_rate else key}: {value}"
