"""Collects the processors of `profile --target`. Each file here lists its own in `TARGETS`."""

import importlib
import pkgutil

from fallgraph.embedded.targets.target import Target
from fallgraph.recordings.errors import FallgraphError, nearest

TARGETS: dict[str, Target] = {
    target.name: target
    for module in pkgutil.iter_modules(__path__)
    for target in importlib.import_module(f"{__name__}.{module.name}").TARGETS
}


def target_named(name: str) -> Target:
    if name not in TARGETS:
        raise FallgraphError(f"There is no target '{name}'. {nearest(name, TARGETS)}")
    return TARGETS[name]
