"""This module works out how a notebook shows the runtime's objects. The package fills this in, from
the layer above."""

from collections.abc import Callable
from typing import Any

painters: dict[str, Callable[..., Any]] = {}
