"""Saves a stream as JSON, and restores it.

State is stored by name, so the memory layout is free to change. Keys have been added within format
1, so each of those has a value for when it is absent.
"""

import base64
import hashlib
import json
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from fallgraph.recordings.errors import FallgraphError
from fallgraph.runtime.backends.compiled import CompiledGraph
from fallgraph.runtime.results import Pending
from fallgraph.runtime.streaming.driver import Driver
from fallgraph.runtime.streaming.input_queue import InputQueue
from fallgraph.runtime.streaming.loop import LoopRunner

FORMAT = 1
# Each stored key, with the attribute that it holds. Older snapshots lack the optional ones.
_QUEUE_KEYS = {key: key for key in ("position", "missing", "bridged", "missing_total")}
_QUEUE_KEYS["horizon"] = "watermark"
_OPTIONAL_QUEUE_KEYS = {key: key for key in ("long_gaps", "first", "heard_at_s", "status")}
_OPTIONAL_QUEUE_KEYS["forsaken_until"] = "timed_out_until"
_CURSOR_KEYS = {"origin": "origin", "used_before": "usage_offset"}
_OPTIONAL_CURSOR_KEYS = {"taken": "status", "stand_in": "fill_value"}
_OPTIONAL_DRIVER_KEYS = {"dark_from": "all_missing_from", "changed_at": "status_changed_at"}


def _get(owner: object, keys: Mapping[str, str]) -> dict[str, Any]:
    return {key: getattr(owner, name) for key, name in keys.items()}


def _set(owner: object, saved: Mapping[str, Any], keys: Mapping[str, str], optional: bool) -> None:
    for key, name in keys.items():
        if key in saved or not optional:
            setattr(owner, name, saved[key])


def _pack(array: Any) -> str | None:
    if array is None:
        return None
    return base64.b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()


def _unpack(text: str, like: Any, shape: tuple[int, ...]) -> Any:
    values = np.frombuffer(base64.b64decode(text), like.dtype.newbyteorder("<"))
    return values.astype(like.dtype).reshape(shape)


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _state_names(loop: LoopRunner) -> list[str]:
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
        "stretches": driver.segments,
        "ticks_before": driver.ticks_before,
        "pending": [[each.kind, each.time_s] for each in pending],
        "blind": list(driver.blind_intervals),
        **_get(driver, _OPTIONAL_DRIVER_KEYS),
        "inputs": {
            queue.sensor.name: _save_queue(queue)
            | _get(cursor, _CURSOR_KEYS | _OPTIONAL_CURSOR_KEYS)
            for queue, cursor in zip(driver.queues, driver.cursors, strict=True)
        },
    }
    envelope = {"fallgraph": "snapshot", "format": FORMAT, "sha256": _checksum(content)}
    return json.dumps({**envelope, "content": content}).encode()


def _save_queue(queue: InputQueue) -> dict[str, Any]:
    saved = _get(queue, _QUEUE_KEYS | _OPTIONAL_QUEUE_KEYS) | {"sleeps": queue.sleeps}
    saved["health"] = queue.health.save()
    saved["rate"] = queue.source_rate.as_integer_ratio()
    saved["last"] = _pack(queue.last)
    saved["runs"] = [[first, _pack(values)] for first, values in queue.chunks]
    if resampler := queue.resampler:
        saved["resampler"] = [resampler.held_from, resampler.next_output, _pack(resampler.held)]
    return saved


def restore(
    graph: CompiledGraph, driver: Driver, snapshot: bytes, fixed_rates: Mapping[str, Fraction]
) -> list[Pending]:
    loop = driver.loop
    try:
        content = _open(snapshot)
        is_same = (
            content["graph"] == graph.fingerprint or content["graph"] in graph.former_fingerprints()
        )
        if not is_same or content["record"] != list(loop.recorder.names):
            raise FallgraphError(
                f"The snapshot is of another graph ({content['graph_name']}), or of this one with "
                "other values or recorded signals. Resume it with that graph, or start afresh."
            )
        _restore_state(loop, content["state"])
        for i, (queue, cursor) in enumerate(zip(driver.queues, driver.cursors, strict=True)):
            saved = content["inputs"][queue.sensor.name]
            _restore_queue(queue, saved, fixed_rates.get(queue.sensor.name))
            _set(cursor, saved, _CURSOR_KEYS, optional=False)
            _set(cursor, saved, _OPTIONAL_CURSOR_KEYS, optional=True)
            if "health" not in saved:
                queue.long_gaps = max(content["stretches"] - 1, 0)
                for name in {f"_last{i}", f"_recent{i}"}.intersection(loop.state.dtype.names):
                    loop.state[name] = 0.0 if queue.last is None else queue.last[0]
        loop.delay_s = max(queue.delay_s for queue in driver.queues)
        driver.running = content["first_tick"] is not None
        loop.first_tick = content.get("last_first_tick", content["first_tick"] or 0)
        driver.segments, driver.ticks_before = content["stretches"], content["ticks_before"]
        driver.blind_intervals.extend(content.get("blind", ()))
        _set(driver, content, _OPTIONAL_DRIVER_KEYS, optional=True)
        return [Pending(*pending) for pending in content["pending"]]
    except FallgraphError:
        raise
    except (ValueError, KeyError, TypeError, ZeroDivisionError, RecursionError) as error:
        raise FallgraphError(
            "This is not a whole snapshot. Give the bytes of stream.snapshot(), or start afresh."
        ) from error


def _restore_state(loop: LoopRunner, saved: Mapping[str, str]) -> None:
    """Copy saved state in. What an earlier release lacked keeps its first value, and a ring buffer
    may have grown."""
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


def _restore_queue(queue: InputQueue, saved: dict[str, Any], fixed_rate: Fraction | None) -> None:
    def rows(text: str | None) -> Any:
        return None if text is None else _unpack(text, queue.empty, (-1, *queue.empty.shape[1:]))

    rate = Fraction(*saved["rate"])
    if fixed_rate not in (None, rate):
        raise FallgraphError(
            f"The snapshot had '{queue.sensor.name}' at {float(rate):g} Hz. "
            "Resume at that rate, or start afresh."
        )
    queue.set_source(rate, saved.get("sleeps", False))
    queue.first = 0 if saved["position"] > saved["missing_total"] - saved["missing"] else None
    _set(queue, saved, _OPTIONAL_QUEUE_KEYS, optional=True)
    queue.health.restore(saved.get("health"), saved["position"] + saved["missing"])
    _set(queue, saved, _QUEUE_KEYS, optional=False)
    queue.last = rows(saved["last"])
    queue.chunks.extend((first, rows(values)) for first, values in saved["runs"])
    if resampler := queue.resampler:
        resampler.held_from, resampler.next_output, held = saved["resampler"]
        resampler.held = rows(held)
