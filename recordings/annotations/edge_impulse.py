"""Edge Impulse's info.labels and structured_labels.labels files.

Their times are sample indices from 0, and the end is inclusive.
"""

import json
from contextlib import suppress
from typing import Any

from fallgraph.recordings.annotations import times
from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import GIVE_RECORDING, Context
from fallgraph.recordings.annotations.sheet import MAX_BYTES
from fallgraph.recordings.formats.sources import Source

_MS_A_SECOND = 1000


def fits(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    return "structuredLabels" in document or {"version", "files"} <= set(document)


def read(document: Any, source: Source, context: Context) -> list[Annotation]:
    if "structuredLabels" in document:
        by_file = {name: {"labels": each} for name, each in document["structuredLabels"].items()}
    else:
        by_file = {each["path"]: each.get("label") or {} for each in document["files"]}
    if not by_file:
        return []
    name = context.own_entry(by_file, "files")
    if "labels" not in (label := by_file[name]):
        if "label" in label and not context.recording:
            raise context.refuse(f"it labels the whole of {name}. {GIVE_RECORDING}")
        return [Annotation(0.0, context.end_s, str(label["label"]))] if "label" in label else []
    step_s = None if context.unit or context.recording else _step_beside(source, name)
    step_s = step_s or times.unit_s(context.unit or times.SAMPLES, context)
    found = []
    for each in label["labels"]:
        first, last = each["startIndex"], each["endIndex"]
        end = last + 1 if last >= first else last  # a reversed interval stays one
        found.append(Annotation(first * step_s, end * step_s, str(each["label"])))
    return found


def _step_beside(source: Source, name: str) -> float | None:
    """Return the seconds between samples that the data file states, if it lies beside them."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if source.path and (path := (source.path.parent / name).resolve()).is_file():
            is_inside = path.is_relative_to(source.path.parent.resolve())
            if is_inside and path.stat().st_size <= MAX_BYTES:
                return float(json.loads(path.read_bytes())["payload"]["interval_ms"]) / _MS_A_SECOND
    return None
