"""This module describes what a reader of annotations knows besides the file: the recording, and
what the user said."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from fallgraph.recordings.annotations.annotation import listed, quoted
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.reading.options import Request
from fallgraph.recordings.signals import Recording, Signal

# The three places in which a user can give each thing, for messages.
GIVE_UNIT = "unit= in Python, --annotations-unit, or the manifest's annotations_unit column"
GIVE_COLUMN = "column= in Python, --annotations-column, or the manifest's annotations_column"
GIVE_OFFSET = "--annotations-offset, or the manifest's annotations_offset column"
GIVE_RECORDING = "Give the recording too."


class NoAnnotations(RecordingError):
    """The file is of no kind that holds annotations."""


@dataclass
class Context:
    """Holds what is needed to put one file's annotations on a recording's time axis."""

    name: str  # of the annotations' file, for messages
    recording: Recording | None = None
    unit: str | None = None  # of bare numbers
    column: str | None = None  # that holds the labels
    offset_s: float = 0.0  # will be added to the times
    # The names by which a file about several recordings may know this one: its paths, its subject.
    recording_names: tuple[str, ...] = ()
    subject: str | None = None
    is_recording: bool = False  # the file is one of the recording's own
    request: Request = field(default_factory=Request)  # how the recording's files are read
    notices: list[str] = field(default_factory=list)

    def refuse(self, message: str) -> RecordingError:
        return RecordingError(f"{self.name}: {message}")

    def note(self, message: str) -> None:
        if (text := f"{self.name}: {message}") not in self.notices:
            self.notices.append(text)

    @property
    def signal(self) -> Signal | None:
        """Return the recording's main signal."""
        return next(iter(self.recording.signals.values()), None) if self.recording else None

    @cached_property
    def end_s(self) -> float:
        """Return when the recording ends, which gaps put later than its duration."""
        if not (signal := self.signal):
            return 0.0
        ends = (first + len(block) for first, block in signal.blocks())
        assert self.recording is not None
        return max(max(ends, default=0) / signal.rate_hz, self.recording.duration_s)

    def own_entry(self, entries: Collection[str], what: str, *, strict: bool = False) -> str:
        """Choose this recording's entry in a file that may be about several.

        An only entry is taken whatever its name is, unless `strict`.
        """
        if len(entries) == 1 and not (strict and self.recording_names):
            return next(iter(entries))
        paths = [_parts(name) for name in self.recording_names]
        shared = {e: max((_shared(_parts(e), path) for path in paths), default=0) for e in entries}
        best = [entry for entry in entries if shared[entry] == max(shared.values()) > 0]
        if len(best) == 1:
            return best[0]
        found = f"it has annotations for {len(entries)} {what}: {listed([*map(quoted, entries)])}."
        if not paths:
            raise self.refuse(f"{found} {GIVE_RECORDING}")
        raise self.refuse(
            f"{found} {'Several are' if best else 'None is'} named as {self.recording_names[0]} "
            "is. Give the one that you mean the name of the recording's file."
        )


def _parts(path: str) -> list[str]:
    """Split a path into its file's name without suffix, and then its folders from the inside."""
    *folders, name = re.split(r"[/\\]", path.strip().casefold())
    return [re.sub(r"(\.[a-z][a-z0-9]{1,6})(\.(gz|bz2|xz))?$", "", name), *reversed(folders)]


def _shared(one: list[str], other: list[str]) -> int:
    """Count the parts in which two paths end alike."""
    differ = (index for index, pair in enumerate(zip(one, other, strict=False)) if len({*pair}) > 1)
    return next(differ, min(len(one), len(other)))
