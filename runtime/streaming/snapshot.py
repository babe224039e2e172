"""A stream as JSON. State is stored by name, so the memory layout is free to change.

Keys have been added within format 1, so each of those has a value for when it is absent.
"""

import base64
import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from fractions import Fraction
from typing import Any

import numpy as np

from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.results import Pending
from fallgraph.runtime.streaming.driver import Driver
from fallgraph.runtime.streaming.feed import Feed
from fallgraph.runtime.streaming.health import REAL
from fallgraph.runtime.streaming.loop import Loop

FORMAT = 1
_FEED_COUNTS = ("position", "missing", "bridged", "missing_total", "horizon")
_FEED_ADDED = ("long_gaps", "first", "heard_at_s", "forsaken_until", "status")
_DRIVER_ADDED = ("dark_from", "changed_at")


def _pack(array: Any) -> str | None:
    if array is None:
        return None
    return base64.b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()


def _unpack(text: str, like: Any, shape: tuple[int, ...]) -> Any:
    values = np.frombuffer(base64.b64decode(text), like.dtype.newbyteorder("<"))
    return values.astype(like.dtype).reshape(shape)


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _state_names(loop: Loop) -> list[str]:
    kept = ("_read", "_awake", "_recent", "_last")
    exchanged = [name for name in loop.state.dtype.names if name.startswith(kept)]
    return [*(slot.variable.name for slot in loop.program.slots_in("state")), *exchanged]


def save(graph: CompiledGraph, driver: Driver, pending: list[Pending]) -> bytes:
    loop = driver.loop
    content = {
        "graph": graph.fingerprint,
        "graph_name": graph.name,
        "record": list(loop.recorder.names),
        "state": {name: _pack(loop.state[name]) for name in _state_names(loop)},
        "first_tick": loop.first_tick if driver.running else None,
        "last_first_tick": loop.first_tick,
        "stretches": driver.stretches,
        "ticks_before": driver.ticks_before,
        "pending": [[each.kind, each.time_s] for each in pending],
        "blind": list(driver.blind),
        **{name: getattr(driver, name) for name in _DRIVER_ADDED},
        "inputs": {
            feed.sensor.name: {**_save_feed(feed), **asdict(place)}
            for feed, place in zip(driver.feeds, driver.places, strict=True)
        },
    }
    envelope = {"fallgraph": "snapshot", "format": FORMAT, "sha256": _checksum(content)}
    return json.dumps({**envelope, "content": content}).encode()


def _save_feed(feed: Feed) -> dict[str, Any]:
    saved = {name: getattr(feed, name) for name in (*_FEED_COUNTS, *_FEED_ADDED, "sleeps")}
    saved["health"] = feed.health.save()
    saved["rate"] = feed.source_rate.as_integer_ratio()
    saved["last"] = _pack(feed.last)
    saved["runs"] = [[first, _pack(values)] for first, values in feed.runs]
    if resampler := feed.resampler:
        saved["resampler"] = [resampler.held_from, resampler.next_output, _pack(resampler.held)]
    return saved


def restore(
    graph: CompiledGraph, driver: Driver, snapshot: bytes, fixed_rates: Mapping[str, Fraction]
) -> list[Pending]:
    loop = driver.loop
    try:
        content = _open(snapshot)
        is_same = (
            content["graph"] == graph.fingerprint or content["graph"] == graph.former_fingerprint
        )
        if not is_same or content["record"] != list(loop.recorder.names):
            raise FallgraphError(
                f"The snapshot is of another graph ({content['graph_name']}), or of this one with "
                "other values or recorded signals. Resume it with that graph, or start afresh."
            )
        _restore_state(loop, content["state"])
        for i, (feed, place) in enumerate(zip(driver.feeds, driver.places, strict=True)):
            saved = content["inputs"][feed.sensor.name]
            _restore_feed(feed, saved, fixed_rates.get(feed.sensor.name))
            place.origin, place.used_before = saved["origin"], saved["used_before"]
            place.taken, place.stand_in = saved.get("taken", REAL), saved.get("stand_in", [])
            if "health" not in saved:
                feed.long_gaps = max(content["stretches"] - 1, 0)
                for name in {f"_last{i}", f"_recent{i}"}.intersection(loop.state.dtype.names):
                    loop.state[name] = 0.0 if feed.last is None else feed.last[0]
        loop.delay_s = max(feed.delay_s for feed in driver.feeds)
        driver.running = content["first_tick"] is not None
        loop.first_tick = content.get("last_first_tick", content["first_tick"] or 0)
        driver.stretches, driver.ticks_before = content["stretches"], content["ticks_before"]
        driver.blind.extend(content.get("blind", ()))
        for name in _DRIVER_ADDED:
            setattr(driver, name, content.get(name, getattr(driver, name)))
        return [Pending(*pending) for pending in content["pending"]]
    except FallgraphError:
        raise
    except (ValueError, KeyError, TypeError, ZeroDivisionError, RecursionError) as error:
        raise FallgraphError(
            "This is not a whole snapshot. Give the bytes of stream.snapshot(), or start afresh."
        ) from error


def _restore_state(loop: Loop, saved: Mapping[str, str]) -> None:
    """State that an earlier release lacked keeps its first value, and a ring may have grown."""
    rates = {r.name: x.type.rate for x, rings in loop.program.history.items() for r in rings}
    for name in (name for name in _state_names(loop) if name in saved):
        field = loop.state[name]
        values = _unpack(saved[name], field, (-1,))
        if name in rates and len(values) != len(field):
            clock = loop.program.clocks[rates[name]].name
            now, ages = _unpack(saved[clock], loop.state[clock], ()), np.arange(len(field))
            field[(now - ages) % len(field)] = values[
                (now - ages.clip(0, len(values) - 1)) % len(values)
            ]
        else:
            field[...] = values.reshape(field.shape)


def _open(snapshot: bytes) -> Any:
    envelope = json.loads(snapshot)
    if envelope["fallgraph"] == "snapshot" and envelope["format"] != FORMAT:
        raise FallgraphError(
            f"The snapshot has format {envelope['format']}, and this fallgraph reads format "
            f"{FORMAT}. Upgrade fallgraph."
        )
    if envelope["sha256"] != _checksum(envelope["content"]):
        raise ValueError("checksum")
    return envelope["content"]


def _restore_feed(feed: Feed, saved: dict[str, Any], fixed_rate: Fraction | None) -> None:
    def rows(text: str | None) -> Any:
        return None if text is None else _unpack(text, feed.empty, (-1, *feed.empty.shape[1:]))

    rate = Fraction(*saved["rate"])
    if fixed_rate not in (None, rate):
        raise FallgraphError(
            f"The snapshot had '{feed.sensor.name}' at {float(rate):g} Hz. "
            "Resume at that rate, or start afresh."
        )
    feed.set_source(rate, saved.get("sleeps", False))
    feed.first = 0 if saved["position"] > saved["missing_total"] - saved["missing"] else None
    for name in _FEED_ADDED:
        setattr(feed, name, saved.get(name, getattr(feed, name)))
    feed.health.restore(saved.get("health"), saved["position"] + saved["missing"])
    for name in _FEED_COUNTS:
        setattr(feed, name, saved[name])
    feed.last = rows(saved["last"])
    feed.runs.extend((first, rows(values)) for first, values in saved["runs"])
    if resampler := feed.resampler:
        resampler.held_from, resampler.next_output, held = saved["resampler"]
        resampler.held = rows(held)
