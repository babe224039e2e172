"""Turning the crash that a wrong argument causes into advice for Python."""

import inspect
import os
import re
from collections import abc
from functools import wraps
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

from fallgraph.recordings.errors import FallgraphError, nearest

P = ParamSpec("P")
T = TypeVar("T")
# The first that fits gives the words.
KINDS: dict[Any, str] = {
    NoneType: "None",
    bool: "True or False",
    str: "text",
    os.PathLike: "a path",
    Integral: "a whole number",
    Real: "a number",
    abc.Mapping: "a dict",
    abc.Sequence: "a list",
}
ABSTRACT: dict[Any, str] = {abc.Iterable: "a list", abc.Callable: "a function"}


def advising(function: abc.Callable[P, T]) -> abc.Callable[P, T]:
    """Blames an argument that does not fit its annotation, but only once the call has failed.

    So whatever works keeps working, and at no cost.
    """

    @wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*args, **keywords)
        except FallgraphError as error:
            if note := _keywords_for_flags(function, str(error)):
                error.add_note(note)
            raise
        except (TypeError, ValueError, AttributeError, LookupError) as error:
            if problem := _wrong_argument(function, args, keywords):
                raise FallgraphError(problem) from error
            raise

    return call


def _wrong_argument(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> str | None:
    signature, title = inspect.signature(function), function.__qualname__.removesuffix(".__init__")
    parameters = signature.parameters
    named = [name for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD]
    if len(named) == len(parameters) and (unknown := sorted(keywords.keys() - named)):
        return f"{title} has no argument '{unknown[0]}'. {nearest(unknown[0], named)}"
    try:
        given = signature.bind(*args, **keywords).arguments
    except TypeError as error:
        return f"{title}: {error}. See help(fallgraph.{title})."
    for name, value in given.items():
        parameter = parameters[name]
        is_many = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        kinds = None if is_many else _classes(parameter.annotation)
        if kinds and not isinstance(value, kinds):
            wanted = " or ".join(dict.fromkeys(_words(k) for k in kinds if k is not NoneType))
            return (
                f"{title} takes {wanted} for `{name}`, and was given {_words(type(value))}. "
                f"See help(fallgraph.{title})."
            )
    return None


def _classes(annotation: Any) -> tuple[type, ...] | None:
    """Return the classes that an annotation allows, or None if that cannot be told."""
    is_union = get_origin(annotation) in (Union, UnionType)
    parts = [get_origin(p) or p for p in (get_args(annotation) if is_union else [annotation])]
    for part in parts:
        is_open = part in (Any, inspect.Parameter.empty) or getattr(part, "_is_protocol", False)
        if is_open or not isinstance(part, type):
            return None
    return tuple({int: Integral, float: Real}.get(part, part) for part in parts)


def _words(kind: type) -> str:
    fitting = (words for known, words in KINDS.items() if issubclass(kind, known))
    name = "array" if kind.__name__ == "ndarray" else kind.__name__
    return ABSTRACT.get(kind) or next(fitting, f"{'an' if name[0] in 'aeiouAEIOU' else 'a'} {name}")


def _keywords_for_flags(function: Any, message: str) -> str:
    """Replace the flags that a message names with Python's keywords."""
    names, found = inspect.signature(function).parameters, {}
    for flag in [] if "in Python" in message else re.findall(r"(?<![\w-])--([a-z-]+)", message):
        stem = flag.replace("-", "_")
        spellings = (stem + unit for unit in ("", "_hz", "_s", "_g", "s"))
        if name := next((name for name in spellings if name in names), None):
            found[flag] = f"{name}=... for --{flag}"
    return f"In Python, write {', '.join(found.values())}." if found else ""
