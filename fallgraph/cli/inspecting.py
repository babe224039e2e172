"""Sorting the files given to `fallgraph inspect` into recordings and their annotations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fallgraph.cli.common import notice
from fallgraph.cli.reading import ReadingFlags, readings
from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.annotations.context import NoAnnotations
from fallgraph.recordings.annotations.detect import is_annotation_file, is_edf
from fallgraph.recordings.annotations.read import context_of, read_source, source_at
from fallgraph.recordings.datasets import manifest, open_dataset
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.reading.columns import triples
from fallgraph.recordings.reading.options import Request
from fallgraph.recordings.reading.outcome import Reading
from fallgraph.recordings.reading.tables import tables_of
from fallgraph.recordings.signals import Recording
from fallgraph.recordings.table_output import format_table

_PRINTED_TEXTS = 30
_PRINTED_CHARACTERS = 40


@dataclass
class AnnotationFile:
    """Holds the annotations of one file, and what was assumed in reading them."""

    file: str
    annotations: Sequence[Annotation]
    notices: list[str]

    def lines(self) -> Iterator[str]:
        """Yield a table with a row for each text of each tier, the commonest first."""
        groups: dict[tuple[str, str], list[Annotation]] = {}
        for each in self.annotations:
            groups.setdefault((each.tier, each.text), []).append(each)
        yield f"{len(self.annotations)} annotations in {self.file}"
        rows = [["tier", "text", "count", "in all (s)", "first at (s)"]]
        commonest = sorted(groups.items(), key=lambda group: (group[0][0], -len(group[1])))
        for names, group in commonest[:_PRINTED_TEXTS]:
            total_s = sum(each.end_s - each.start_s for each in group)
            figures = [str(len(group)), f"{total_s:.2f}", f"{group[0].start_s:.2f}"]
            rows.append([*(name[:_PRINTED_CHARACTERS] for name in names), *figures])
        if groups:
            first = 0 if any(tier for tier, _ in groups) else 1
            table = format_table([row[first:] for row in rows], 2 - first, indent="  ")
            yield from table.split("\n")
        if len(groups) > _PRINTED_TEXTS:
            yield f"  In all there are {len(groups)} texts. --json lists every annotation."
        yield from (f"note: {text}" for text in self.notices)


@dataclass(frozen=True)
class AnnotationFlags:
    """Reads annotations as the command's flags say."""

    unit: str | None
    column: str | None
    offset_s: float
    request: Request

    def read(self, path: Path, recording: Recording | None) -> AnnotationFile:
        context = context_of(path, recording)
        context.unit, context.column, context.offset_s = self.unit, self.column, self.offset_s
        context.request = self.request
        return AnnotationFile(str(path), read_source(source_at(path), context), context.notices)


def inspected(
    files: Sequence[Path], reading: ReadingFlags, flags: AnnotationFlags
) -> Iterator[tuple[Reading | None, list[AnnotationFile]]]:
    """Yield each recording with its annotations, or annotations alone if there is no recording."""
    studies = [path for path in files if _is_study(path)]
    labels = [path for path in files if path not in studies and _is_annotations(path)]
    others = [path for path in files if path not in studies + labels]
    for path in studies:
        yield from _study(path, reading)
    found = readings(others, reading, needs_gravity=False) if others else iter(())
    try:
        first = next(found, None)
    except FallgraphError as error:
        # The labels of a file whose signals cannot be read are still worth showing.
        if len(files) > 1 or not (own := _own_annotations(others[0], None, flags)):
            raise
        notice(f"Only its annotations are shown: {str(error).splitlines()[0]}")
        yield None, own
        return
    if first is None:
        yield from ((None, [flags.read(path, None)]) for path in labels)
    elif labels:
        if next(found, None):
            raise FallgraphError(f"{labels[0]} holds annotations. Give one recording with it.")
        yield first, [flags.read(path, first.recording) for path in labels]
    else:
        for each in (one for part in ([first], found) for one in part):
            path = Path(each.recording.source.split(" + ")[0])
            yield each, _own_annotations(path, each.recording, flags) if each.origins else []


def _is_study(path: Path) -> bool:
    return path.name.lower() == manifest.FILE_NAME or (path / manifest.FILE_NAME).is_file()


def _is_annotations(path: Path) -> bool:
    try:
        return path.is_file() and is_annotation_file(source_at(path)) and not _has_sensor(path)
    except NoAnnotations:
        return False
    except FallgraphError:  # a damaged file: reading it as what its name says reports the cause
        return path.suffix.lower() == ".labels" or "label" in path.name.lower()


def _has_sensor(path: Path) -> bool:
    """Return whether a file has three axes of a sensor, as a workbook may beside its events."""
    try:
        return any(triples(table) for table in tables_of([path], []))
    except FallgraphError:
        return False


def _own_annotations(
    path: Path, recording: Recording | None, flags: AnnotationFlags
) -> list[AnnotationFile]:
    """Read a recording's label column, or the annotations in its EDF+ file."""
    if not path.is_file() or path.suffix.lower() in (".yaml", ".yml"):
        return []
    try:
        if not (recording or flags.column or is_edf(source_at(path))):
            return []
        found = flags.read(path, recording)
    except FallgraphError as error:
        if flags.column:
            raise
        if recording and not isinstance(error, NoAnnotations):
            recording.notices.append(f"Its labels are not read. {error}")
        return []
    return [found] if found.annotations else []


def _study(path: Path, reading: ReadingFlags) -> Iterator[tuple[Reading, list[AnnotationFile]]]:
    dataset = open_dataset(path, **reading.keywords())
    for text in (
        *dataset.notices,
        *(f"{name} is left out: {why}." for name, why in dataset.left_out),
    ):
        notice(text)
    for trial in dataset.trials:
        recording, notices = trial.load(), list[str]()
        found = trial.annotations(recording, notices)
        file = " + ".join(
            map(str, trial.annotation_source.members if trial.annotation_source else ())
        )
        yield Reading(recording), [AnnotationFile(file, found, notices)] if file else []
