"""This module defines what a data set is to the code that evaluates it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.datasets.listed_annotations import ListedAnnotations
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.signals import Recording


@dataclass(frozen=True)
class Trial:
    """One labelled recording. Listing trials is cheap; `load` parses the files."""

    name: str  # unique in its data set, and the same in a folder and in its zip
    subject: str
    activity: str  # the data set's code for it
    description: str  # the activity in words
    is_fall: bool
    # Raises RecordingError for a corrupt trial. It is sent to workers, so it is no closure.
    load: Callable[[], Recording] = field(compare=False, repr=False)
    files: tuple[str, ...] = ()  # absolute paths on disk that `load` reads, for cache keys
    continuous: bool = False  # scored event by event, and not as one trial
    fall_times_s: tuple[float, ...] = ()  # labelled falls, where the data set has their times
    annotation_source: ListedAnnotations | None = field(default=None, repr=False)

    @property
    def annotation_files(self) -> tuple[str, ...]:
        """Return the absolute paths on disk that `annotations` reads. Most are not in `files`."""
        members = self.annotation_source.members if self.annotation_source else ()
        return tuple(dict.fromkeys(member.path for member in members))

    def annotations(
        self, recording: Recording | None = None, notices: list[str] | None = None
    ) -> tuple[Annotation, ...]:
        """Read the annotations, sorted and in the recording's seconds, with any offset added.

        The recording is loaded unless it is given. What was assumed or left out is added to
        `notices`, and annotations that cannot be placed raise RecordingError.
        """
        if self.annotation_source is None:
            return ()
        notices = [] if notices is None else notices
        return self.annotation_source.read(recording or self.load(), notices)


@dataclass(frozen=True)
class Dataset:
    name: str  # "SisFall", "FallAllD", "UMAFall", "HAPT", or the user's own
    path: str
    trials: tuple[Trial, ...]
    worn: str | None = None
    simulated: bool = False
    left_out: tuple[tuple[str, str], ...] = ()  # (trial or file, why), known from the listing
    notices: tuple[str, ...] = ()
    # The absolute paths of the manifest and of a description, if the listing read them.
    manifest_files: tuple[str, ...] = field(default=(), compare=False)


def choose_worn(dataset: str, asked: str | None, places: Iterable[str]) -> str:
    """Return the place asked for. The default is the waist, or the only place that there is."""
    known = sorted(set(places))
    worn = asked.strip().lower() if asked else known[0] if len(known) == 1 else "waist"
    if worn not in known:
        raise RecordingError(
            f"{dataset} has no recordings from the {worn} here. Give --worn {' or '.join(known)}."
        )
    return worn
