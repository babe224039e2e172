"""Grouping similar notices, so that what holds for many recordings is said once."""

import re
from collections.abc import Iterable

# Numbers and files' names, which are all that differs between like notices.
_PARTICULAR = re.compile(r"\S*[\d/\\]\S*|\S+\.[A-Za-z]{2,7}\b\S*")


def like_notices(said: Iterable[tuple[str, str]]) -> list[dict[str, str]]:
    """Group pairs of a recording's name and a notice by their wording, largest group first."""
    groups: dict[str, dict[str, str]] = {}
    shapes: dict[str, str] = {}
    for name, text in said:
        if text not in shapes:
            shapes[text] = _PARTICULAR.sub("#", text[:1000])
        groups.setdefault(shapes[text], {}).setdefault(name, text)
    return sorted(groups.values(), key=len, reverse=True)


def counted(notices: Iterable[str]) -> list[str]:
    """Return the first of each group of similar notices, with the number of the others."""
    groups = like_notices((text, text) for text in notices)
    return [
        first + (f" (And {len(rest)} more like it.)" if rest else "")
        for first, *rest in (group.values() for group in groups)
    ]
