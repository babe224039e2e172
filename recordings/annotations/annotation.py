"""This module defines what every reader of annotations gives."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_LISTED = 8  # items in a message
_QUOTED_CHARACTERS = 40


@dataclass(frozen=True, order=True)
class Annotation:
    """A labelled interval, in seconds from the recording's first sample. A point has equal ends.

    `tier` is the track, subject or column that the tool keeps it in, or "" if it has none.
    """

    start_s: float
    end_s: float
    text: str
    tier: str = ""

    def __str__(self) -> str:
        end = f" to {self.end_s:.10g}" if self.end_s != self.start_s else ""
        return f"{quoted(self.text)} at {self.start_s:.10g}{end} s"


def quoted(text: object) -> str:
    """Quote the start of a user's text for a message."""
    return repr(str(text)[:_QUOTED_CHARACTERS])


def listed(items: Sequence[object]) -> str:
    """Join the first few items for a message, and count the rest."""
    rest = f", and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + rest


def counted_texts(texts: Iterable[str]) -> str:
    """List texts with their counts for a message, the commonest first."""
    return listed([f"{quoted(text)} ({count})" for text, count in Counter(texts).most_common()])
