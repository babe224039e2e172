"""The file of `stream --state`, from which another process goes on."""

import hashlib
import json
from pathlib import Path
from typing import Any

from fallgraph.cli.common import notice
from fallgraph.cli.live.detector import LiveDetector
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.files import write_file
from fallgraph.recordings.reading.options import Request

FORMAT = 1
Announced = list[tuple[str, float]]  # the kind and time of events raised by the wall clock


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _flags(request: Request) -> Any:
    named = {name: options for name, (_, options) in request.signals.items()}
    everything = {"": request.acceleration, "air": request.pressure, **named}
    everything |= {"gyro": request.gyro} if request.gyro.given() else {}
    return json.loads(json.dumps({name: each.given() for name, each in everything.items()}))


def save(path: Path, detector: LiveDetector, announced: Announced) -> None:
    content = {
        "flags": _flags(detector.request),
        "rows": detector.rows.state(),
        "announced": announced,
        "axes": detector.axes,
        "positions": detector.positions,
        "snapshot": detector.stream.snapshot().decode() if detector.stream else None,
    }
    envelope = {"fallgraph": "stream state", "format": FORMAT, "sha256": _checksum(content)}
    write_file(path, json.dumps({**envelope, "content": content}), overwrite=True, durable=True)


def restore(path: Path, detector: LiveDetector) -> Announced:
    request, rows = detector.request, detector.rows
    try:
        envelope = json.loads(path.read_bytes())
        if envelope["fallgraph"] == "stream state" and envelope["format"] != FORMAT:
            raise FallgraphError(
                f"It has format {envelope['format']}, and this fallgraph reads format {FORMAT}. "
                "Upgrade fallgraph."
            )
        content = envelope["content"]
        if envelope["fallgraph"] != "stream state" or envelope["sha256"] != _checksum(content):
            raise KeyError("sha256")
        if content["rows"]["signals"] and content["flags"] != _flags(request):
            raise FallgraphError(
                "It was saved with other reading flags. Give those, or a new file."
            )
        if content["snapshot"]:
            saved_graph = json.loads(content["snapshot"])["content"]["graph_name"]
            if set(content["positions"]) != set(detector.graph.inputs):
                raise FallgraphError(f"It is of another graph ({saved_graph}). Give a new file.")
        rows.restore(content["rows"])
        if content["snapshot"]:
            detector.axes = {name: (up, forward) for name, (up, forward) in content["axes"].items()}
            detector.positions = content["positions"]
            detector.start(content["snapshot"].encode())
        announced = [(kind, time_s) for kind, time_s in content.get("announced", ())]
    except FallgraphError as error:
        raise FallgraphError(f"Cannot go on from {path}: {error}") from error
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise FallgraphError(
            f"{path} is not a whole state file of `fallgraph stream`, so it was left as it is. "
            "Remove it, or give --state another name."
        ) from error
    notice(f"Going on from {path}.")
    return announced
