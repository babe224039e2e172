"""The errors that bad input raises. Each message names the cause and the remedy."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

MAX_LISTED = 120  # names in one message


class FallgraphError(ValueError):
    """Bad input of any kind. The command line prints it and exits with 2."""


class RecordingError(FallgraphError):
    """A recording, array or data set that cannot be used as it is."""


def nearest(name: object, known: Iterable[str]) -> str:
    """Suggest the known name closest to a mistyped one, or else list them all."""
    names = sorted(set(known))
    close = difflib.get_close_matches(str(name)[:100], names, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    if not names:
        return "There are none here: remove it."
    more = f", or {len(names) - MAX_LISTED} more" if names[MAX_LISTED:] else ""
    return f"Choose from: {', '.join(names[:MAX_LISTED])}{more}."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except Exception as error:  # a broken library may raise anything
        library = module.partition(".")[0]
        install = f'run pip install ".[{extra}]" in the fallgraph checkout.'
        if isinstance(error, ModuleNotFoundError) and error.name in (library, module):
            problem = f"which is not installed. Install fallgraph's '{extra}' extra: {install}"
        else:
            problem = (
                f"which is installed but fails to import ({type(error).__name__}: {error}). "
                f"Uninstall {library}, and then {install}"
            )
        raise FallgraphError(f"This needs '{module}', {problem}") from error
