"""What a data set is to the code that evaluates it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class Dataset:
    name: str  # "SisFall", "FallAllD", "UMAFall", "HAPT", or the user's own
    path: str
    trials: tuple[Trial, ...]
    worn: str | None = None
    simulated: bool = False
    left_out: tuple[tuple[str, str], ...] = ()  # (trial or file, why), known from the listing
    notices: tuple[str, ...] = ()


def choose_worn(dataset: str, asked: str | None, places: Iterable[str]) -> str:
    """Return the place asked for. The default is the waist, or the only place that there is."""
    known = sorted(set(places))
    worn = asked.strip().lower() if asked else known[0] if len(known) == 1 else "waist"
    if worn not in known:
        raise RecordingError(
            f"{dataset} has no recordings from the {worn} here. Give --worn {' or '.join(known)}."
        )
    return worn
