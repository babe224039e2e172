"""Label Studio's JSON and JSON-MIN exports of time series, and of audio or video labels.

The control's name is the tier. Predictions and cancelled annotations are left out.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

from fallgraph.recordings.annotations import times
from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import Context

_SERIES = "timeserieslabels"
_Region = tuple[dict[str, Any], str]  # its value, and its tier


def _tasks(document: Any) -> list[dict[str, Any]]:
    tasks = document if isinstance(document, list) else [document]
    return [task for task in tasks if isinstance(task, dict)]


def _is_region(value: Any) -> bool:
    return isinstance(value, dict) and "start" in value and bool({_SERIES, "labels"} & set(value))


def _submissions(task: dict[str, Any]) -> Iterator[tuple[Any, list[_Region]]]:
    """Yield the regions of each person's work on a task, with who that was."""
    done = task.get("annotations", task.get("completions", [task] if "result" in task else None))
    if done is None:  # JSON-MIN has a list of regions for each control
        lists = ((name, each) for name, each in task.items() if isinstance(each, list))
        yield task.get("annotator"), [(v, n) for n, each in lists for v in each if _is_region(v)]
        return
    for each in done:
        if not (each.get("was_cancelled") or each.get("skipped")):
            regions = [(r.get("value"), r.get("from_name") or "") for r in each.get("result") or ()]
            who = each.get("completed_by")
            who = who.get("id") if isinstance(who, dict) else who
            yield who, [region for region in regions if _is_region(region[0])]


def fits(document: Any) -> bool:
    for task in _tasks(document):
        done = task.get("annotations", task.get("completions", [task]))
        if isinstance(done, list) and any(isinstance(e, dict) and "result" in e for e in done):
            return True
        if any(isinstance(e, list) and any(map(_is_region, e[:1])) for e in task.values()):
            return True
    return any("annotations" in task and "data" in task for task in _tasks(document))


def _name(task: dict[str, Any]) -> str:
    """Return the file that a task shows, without the prefix that an upload is given."""
    data = task.get("data") or (task["task"].get("data") if "result" in task else None) or task
    values = [task.get("file_upload"), *data.values()]
    paths = (each for each in values if isinstance(each, str) and re.search(r"\w\.[a-z]", each))
    path = unquote(next(paths, f"task {task.get('id', '')}"))
    path = re.sub(r"^.*\?d=|\?.*$", "", path)
    return re.sub(r"(^|/)[0-9a-f]{8}-(?=[^/]*$)", r"\1", path)


def read(document: Any, context: Context) -> list[Annotation]:
    by_name: dict[str, list[dict[str, Any]]] = {}
    for task in _tasks(document):
        has_task = "result" not in task or isinstance(task.get("task"), dict)
        by_name.setdefault(_name(task) if has_task else "", []).append(task)
    tasks = by_name[context.own_entry(by_name, "files")]
    submissions = [each for task in tasks for each in _submissions(task) if each[1]]
    rows = []
    for number, (who, regions) in enumerate(submissions, 1):
        # Several people's work on one task would count each fall several times.
        suffix = f" ({who or number})" if len(submissions) > 1 else ""
        is_twice = sum(other == who for other, _ in submissions) > 1 and who
        suffix = f" ({who}, {number})" if is_twice else suffix
        for value, tier in regions:
            rows += [
                (value, str(t), tier + suffix)
                for t in value.get(_SERIES) or value.get("labels") or ()
            ]
    if len(submissions) > 1:
        context.note(f"it was annotated {len(submissions)} times, and each is a tier of its own.")
    texts = [text for _, text, _ in rows]
    cells = [
        str(v["start"] if v.get(k) is None else v[k]) for v, *_ in rows for k in ("start", "end")
    ]
    if any(_SERIES in value for value, *_ in rows):
        times_s = _series_seconds(cells, texts, context)
    else:
        times_s = times.seconds(cells, "s", texts, context).tolist()
    tiers = [tier for *_, tier in rows]
    return [*map(Annotation, times_s[::2], times_s[1::2], texts, tiers)]


def _series_seconds(cells: list[str], texts: list[str], context: Context) -> list[float]:
    """Convert values of the recording's time column, or row numbers if it has none."""
    recording, numbers = context.recording, [times.number(cell) for cell in cells]
    clock = recording.file_clock if recording else None
    if recording and None not in numbers and context.unit != times.SAMPLES:
        if clock and clock.unit_s:
            unit_s = times.unit_s(context.unit, context) if context.unit else clock.unit_s
            return [clock.seconds((number or 0) * unit_s) for number in numbers]
        if not (clock or context.unit):
            context = replace(context, unit=times.SAMPLES)
    return times.seconds(cells, None, texts, context).tolist()  # type: ignore[no-any-return]
