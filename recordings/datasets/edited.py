"""Edited labels, which are kept in a folder of the data set so that its own files never change."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from urllib.parse import quote

from fallgraph.recordings.annotations import Annotation, write_annotations
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.annotations.read import read_source, source_at
from fallgraph.recordings.datasets.listed_annotations import ListedAnnotations
from fallgraph.recordings.datasets.members import Member
from fallgraph.recordings.datasets.trial import Dataset, Trial
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.signals import Recording

FOLDER = "edited_labels"
LISTED_TIER = "data set"  # of the falls that a manifest or a file's name gives
MAX_NAME_LENGTH, MAX_TEXT_LENGTH = 200, 10_000
_UNWRITABLE = re.compile(r"[\x00-\x1f\ud800-\udfff]")


class ImpossibleEdit(RecordingError):
    """An edit can never be made, unlike one that a full disk holds up."""


@dataclass(frozen=True)
class EditedAnnotations(ListedAnnotations):
    """A recording's edited labels, with whatever has changed in its original ones since.

    The first member is the edited file, and the second a copy of the originals at the last edit.
    """

    original: ListedAnnotations | None = None
    listed_times_s: tuple[float, ...] = ()
    is_fall_trial: bool = False  # with no time for its fall

    @property
    def keeps_fall(self) -> bool:
        """Return whether it stays a fall trial, since no annotation stands for the manifest's
        label."""
        return self.is_fall_trial and self.original is not None

    def read(self, recording: Recording, notices: list[str]) -> tuple[Annotation, ...]:
        now = self.originals(recording, notices)
        edited, then = (
            _read(self.members[0], recording, notices),
            _read(self.members[1], recording, []),
        )
        if edited is None:
            return tuple(sorted(now))
        if then is not None and then != now:
            notices.append(
                f"The original labels changed after {self.members[0].name} was edited, and both "
                "sets of changes count. Check for a label that is there twice."
            )
            edited = (edited - (then - now)) | (now - then)
        return tuple(sorted(edited))

    def originals(self, recording: Recording, notices: list[str]) -> set[Annotation]:
        found = [*self.original.read(recording, notices)] if self.original else []
        spans = [(time_s, time_s) for time_s in self.listed_times_s]
        spans += [(0.0, recording.duration_s)] * (self.is_fall_trial and not self.original)
        return _as_written([*found, *(Annotation(*span, "fall", LISTED_TIER) for span in spans)])


def _read(member: Member, recording: Recording, notices: list[str]) -> set[Annotation] | None:
    if not os.path.isfile(member.path):
        return None
    context = Context(member.path, recording, notices=notices)
    return _as_written(read_source(source_at(Path(member.path)), context))


def _as_written(annotations: Iterable[Annotation]) -> set[Annotation]:
    """Round annotations as their file does, so that they equal what is read back."""
    return {
        Annotation(
            round(a.start_s, 6), round(a.end_s, 6), *(" ".join(t.split()) for t in (a.text, a.tier))
        )
        for a in annotations
    }


def edits_folder(dataset: Dataset) -> Path | None:
    """Return where a data set's edited labels go, or None if it is no folder or manifest."""
    place = Path(dataset.path)
    listings = [Path(path) for path in dataset.manifest_files[:1]]
    if listings and listings[0].suffix.lower() in (".csv", ".tsv", ".txt"):
        return listings[0].parent / FOLDER
    return place / FOLDER if dataset.path and place.is_dir() else None


def _stem(trial: Trial) -> str:
    """Turn a trial's name, which may be a path, into the start of a file's name."""
    stem = quote(trial.name, safe=" ", errors="backslashreplace").replace("%2F", "+")
    if len(stem) > MAX_NAME_LENGTH:
        stem = f"{stem[:100]}-{sha256(stem.encode()).hexdigest()[:16]}"
    return stem


def edited_source(dataset: Dataset, trial: Trial) -> EditedAnnotations:
    """Return how a trial's labels are read once it has edits, whether or not it has any yet."""
    if isinstance(original := trial.annotation_source, EditedAnnotations):
        return original
    stem = (edits_folder(dataset) or Path(dataset.path)) / _stem(trial)
    own = Member(f"{stem}_events.tsv"), Member(f"{stem}_original.tsv")
    listed_s = getattr(trial, "listed_times_s", trial.fall_times_s)  # scoring adds its own
    return EditedAnnotations(
        own + (original.members if original else ()),
        (),
        original=original,
        listed_times_s=listed_s,
        is_fall_trial=trial.is_fall and not (trial.continuous or listed_s),
    )


def with_edits(dataset: Dataset) -> Dataset:
    """Give each trial whose labels were edited those labels."""
    if not ((folder := edits_folder(dataset)) and folder.is_dir()):
        return dataset
    trials, count = [], 0
    for trial in dataset.trials:
        if os.path.isfile(f"{folder}/{_stem(trial)}_events.tsv"):
            source, count = edited_source(dataset, trial), count + 1
            trial = replace(trial, annotation_source=source, fall_times_s=())
        trials.append(trial)
    notices = (f"{count} recording(s) have edited labels, from {folder}.",) * bool(count)
    return replace(dataset, trials=tuple(trials), notices=dataset.notices + notices)


def edit_labels(
    dataset: Dataset,
    trial: Trial,
    recording: Recording,
    remove: Iterable[Annotation],
    add: Iterable[Annotation],
) -> bool:
    """Change a trial's labels as they are on disk now. Making the same edit twice does no harm.

    Return False if a label to remove had been changed by someone else. Their version then stays.
    """
    folder = edits_folder(dataset)
    if folder is None:
        raise ImpossibleEdit(
            f"Edited labels are kept in the data set's folder, and {dataset.path} is none. "
            "Unpack it, and give its folder."
        )
    if folder.is_symlink():
        raise RecordingError(f"{folder} is a link, which may lead out of the data set. Remove it.")
    source, removed, added = edited_source(dataset, trial), _as_written(remove), _as_written(add)
    end_s = round(Context(trial.name, recording).end_s, 6)
    for each in added:
        if not 0 <= each.start_s <= each.end_s <= end_s:
            raise ImpossibleEdit(f"{each} is not inside 0 to {end_s:g} s. Move it there.")
        if len(text := each.text + each.tier) > MAX_TEXT_LENGTH or _UNWRITABLE.search(text):
            raise ImpossibleEdit(f"Give a label of at most {MAX_TEXT_LENGTH} printable characters.")
    before = set(source.read(recording, []))
    edited, copy = (member.path for member in source.members[:2])
    originals = source.originals(recording, [])
    if not os.path.isfile(edited):  # an older copy would undo the first edit
        write_annotations(copy, originals, overwrite=True)
    write_annotations(edited, (before - removed) | added, overwrite=True)
    if _read(source.members[1], recording, []) != originals:
        write_annotations(copy, originals, overwrite=True)
    return removed <= before or bool(added) and added <= before
