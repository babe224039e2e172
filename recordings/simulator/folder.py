"""Writing simulated recordings as a data set with a manifest."""

import csv
import io
import os
from pathlib import Path

import numpy as np
import polars as pl

from fallgraph.recordings.annotations import write_annotations
from fallgraph.recordings.datasets import Dataset, manifest, open_dataset
from fallgraph.recordings.datasets.manifest_table import FORMAT
from fallgraph.recordings.errors import FallgraphError, nearest
from fallgraph.recordings.files import refuse_existing, replacing, write_file
from fallgraph.recordings.signals import Recording
from fallgraph.recordings.simulator.body import RATE_HZ
from fallgraph.recordings.simulator.performance import (
    MAX_SUBJECTS,
    STUDY,
    Performance,
    check_seed,
    check_whole_number,
    performance,
)
from fallgraph.recordings.simulator.protocols import SEQUENCES


def simulate(
    folder: str | os.PathLike[str],
    *,
    seed: int = 0,
    subjects: int = 5,
    protocol: str = "all",
    overwrite: bool = False,
) -> Dataset:
    """Write a simulated data set. `protocol` is bianchi, jeon, sun, daily, all or study.

    A study has one long recording of each person, with a file of annotations. It is not part of
    all.
    """
    names = [name for name, sequence in SEQUENCES.items() if protocol in (sequence.protocol, "all")]
    names += [STUDY] * (protocol == STUDY)
    if not names:
        known = {"all", STUDY, *(sequence.protocol for sequence in SEQUENCES.values())}
        raise FallgraphError(f"There is no protocol '{protocol}'. {nearest(protocol, known)}")
    check_whole_number("The number of subjects", subjects, 1, MAX_SUBJECTS)
    check_seed(seed)
    root = Path(folder).expanduser()
    plan = {
        f"{_subject_name(subject)}/{name}.csv": (name, subject)
        for subject in range(1, subjects + 1)
        for name in names
    }
    labels = [_annotations_file(file) for file in plan if protocol == STUDY]
    for file in (manifest.FILE_NAME, *plan, *labels):
        refuse_existing(root / file, overwrite)
    rows = []
    for file, (name, subject) in plan.items():
        done = performance(name, subject, seed)
        _write_recording(root / file, done.recording, overwrite)
        if done.annotations:
            write_annotations(root / _annotations_file(file), done.annotations, overwrite=overwrite)
        rows.append(_manifest_row(file, name, subject, done))
    # Last, so that an interrupted run does not look like a data set.
    write_file(root / manifest.FILE_NAME, _manifest_text(rows, seed), overwrite=overwrite)
    return open_dataset(root)


def _subject_name(subject: int) -> str:
    return f"sim{subject:02}"


def _annotations_file(file: str) -> str:
    return f"{file.removesuffix('.csv')}_events.tsv"


def _write_recording(path: Path, recording: Recording, overwrite: bool) -> None:
    count = recording.signals["accel"].samples
    columns = {"time (s)": np.arange(count) / RATE_HZ}
    for name, signal in recording.signals.items():
        if signal.width == 3:
            for axis, values in zip("xyz", signal.values.T, strict=True):
                columns[f"{name} {axis} ({signal.unit})"] = values
        else:
            columns[f"{name} (Pa)"] = sparse = np.full(count, np.nan)
            sparse[:: int(RATE_HZ / signal.rate)] = signal.values
    heading = (
        "# simulated: true\n# up: z\n# forward: x\n"
        f"# height: {recording.height_m} m\n# worn: {recording.worn}\n"
    )
    with replacing(path, overwrite=overwrite) as scratch, open(scratch, "wb") as file:
        file.write(heading.encode())
        file.flush()
        pl.DataFrame(columns, nan_to_null=True).write_csv(file)


def _manifest_row(file: str, name: str, subject: int, done: Performance) -> dict[str, str]:
    person = {"height (m)": str(done.recording.height_m), "worn": "waist", "simulated": "true"}
    row = {"file": file, "subject": _subject_name(subject)}
    if done.annotations:
        return {**row, "annotations": _annotations_file(file), **person}
    sequence = SEQUENCES[name]
    label = "fall" if sequence.is_fall else "adl"
    return {
        **row,
        "activity": name,
        "description": sequence.description,
        "label": "continuous" if sequence.protocol == "daily" else label,
        "fall_times (s)": " | ".join(f"{time_s:.2f}" for time_s in done.fall_times_s),
        **person,
    }


def _manifest_text(rows: list[dict[str, str]], seed: int) -> str:
    text = io.StringIO()
    text.write(f"# format: {FORMAT}\n# Simulated by fallgraph with seed {seed}. Nobody fell.\n")
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
