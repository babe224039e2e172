"""Counts what a firmware runs, for each node and for each step."""

from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from fallgraph.embedded.targets.firmware import Firmware

# The counter's memory is one array of 64-bit words. First come these:
_WORDS, _STEP, _OWNER, _CURRENT, _STEPPED, _WORST, _TABLE = range(7)
# Then two words for each half-word of flash: its instruction's length, and its owner.
_LIBRARY, _DRIVER, _INIT = range(3)  # owners from 3 up are nodes; the totals of each come last
_FIRST_NODE = 3


def _count_block(engine: Any, address: int, size: int, memory: Any) -> None:
    """Count a basic block as it begins. A library's instructions count to its last caller."""
    words = numba.carray(memory, numba.carray(memory, 1)[_WORDS])
    at, stop = np.int64(address), np.int64(address) + np.int64(size)
    words[_STEPPED] |= at == words[_STEP]
    while at < stop:
        if words[_TABLE + at + 1] != _LIBRARY:
            words[_OWNER] = words[_TABLE + at + 1]
        words[len(words) - 1 - words[_OWNER]] += 1
        words[_CURRENT] += words[_OWNER] >= _FIRST_NODE
        at += words[_TABLE + at]
    if words[_OWNER] == _DRIVER and words[_STEPPED]:
        words[_WORST] = max(words[_WORST], words[_CURRENT])
        words[_CURRENT] = words[_STEPPED] = 0


@cache
def native_hook() -> Any:
    """Return the hook compiled, since a Python callback would make soft floats take minutes."""
    types = numba.types
    signature = types.void(types.voidptr, types.uint64, types.uint32, types.CPointer(types.int64))
    return numba.cfunc(signature)(_count_block)


class Counter:
    """Holds the memory that `native_hook` counts in."""

    def __init__(self, firmware: Firmware, flash_bytes: int, lengths: ArrayLike) -> None:
        """Set it up. `lengths` has the bytes of the instruction that would start at each
        half-word."""
        self._names = list(dict.fromkeys(firmware.owners.values()))
        self._words = np.zeros(_TABLE + flash_bytes + _FIRST_NODE + len(self._names), np.int64)
        self._words[_WORDS], self._words[_STEP] = len(self._words), firmware.step.start
        table = self._words[_TABLE : _TABLE + flash_bytes].reshape(-1, 2)
        table[:, 0] = lengths
        table[: firmware.sections[".text"][0] // 2, 1] = _DRIVER
        table[np.array(firmware.init) // 2, 1] = _INIT
        for address, owner in firmware.owners.items():
            table[address // 2, 1] = _FIRST_NODE + self._names.index(owner)

    @property
    def address(self) -> int:
        return int(self._words.ctypes.data)

    @property
    def by_node(self) -> dict[str, int]:
        totals = self._words[::-1][_FIRST_NODE : _FIRST_NODE + len(self._names)]
        return dict(zip(self._names, totals.tolist(), strict=True))

    @property
    def worst_step(self) -> int:
        """Return the longest step, with the calls that gave it the slower inputs."""
        return int(self._words[_WORST])

    @property
    def last_node(self) -> str:
        return self._names[max(int(self._words[_OWNER]) - _FIRST_NODE, 0)]
