"""The model file: named arrays in a .npz archive. The loop checks no bounds, so this checks all."""

import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fallgraph.nodes.contract import NodeError

FORMAT = 1
MAX_BYTES = 32 << 20  # unpacked
Arrays = dict[str, NDArray[Any]]

_KINDS = {"numbers": "f", "whole numbers": "iu", "truth values": "b", "text": "U"}
_LARGEST = float(np.finfo(np.float32).max)
_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def pack(arrays: Mapping[str, Any]) -> bytes:
    """Return a model file's bytes, which are the same for the same arrays."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **{"format": np.array(FORMAT), **arrays})
    return buffer.getvalue()


def _read_member(content: bytes) -> NDArray[Any]:
    """Read one array. Its header is checked against the length first, since numpy allocates what
    that claims."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array is not in version 1.0 of the .npy format")
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.hasobject or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array is not plain data of the size that it claims")
    return np.asarray(np.lib.format.read_array(io.BytesIO(content), allow_pickle=False))


class ModelFile:
    """Each array is taken with the shape that it must have. A named length must always agree."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        """Read a model file, or the `content` of one that is not written yet."""
        self.path = path
        self.lengths: dict[str, int] = {}
        try:
            with zipfile.ZipFile(path if content is None else io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                    raise ValueError(f"it unpacks to over {MAX_BYTES >> 20} MiB")
                self._arrays = {
                    name.removesuffix(".npy"): _read_member(archive.read(name))
                    for name in archive.namelist()
                }
        except _DAMAGE as error:
            raise self.refuse(str(error)) from error
        version = int(self.take("format", "whole numbers"))
        if version != FORMAT:
            raise NodeError(
                f"{path} has model format {version}, and this fallgraph reads {FORMAT}. "
                "Upgrade fallgraph, or train the graph again."
            )

    def refuse(self, problem: str) -> NodeError:
        return NodeError(
            f"{self.path} is no sound model file: {problem}. Make it again with `fallgraph train` "
            "or `fallgraph save-model`."
        )

    def has(self, name: str) -> bool:
        return name in self._arrays

    def take(self, name: str, kind: str, *shape: str | int) -> NDArray[Any]:
        array = self._arrays.get(name)
        if array is None or array.dtype.kind not in _KINDS[kind]:
            raise self.refuse(f"it has no array '{name}' of {kind}")
        wanted = tuple(
            self.lengths.setdefault(length, found) if isinstance(length, str) else length
            for length, found in zip(shape, array.shape, strict=False)
        )
        if array.ndim != len(shape) or array.shape != wanted or array.size == 0:
            raise self.refuse(f"'{name}' has the shape {array.shape}, which does not fit the rest")
        return array

    def numbers(self, name: str, *shape: str | int) -> NDArray[np.float64]:
        array = self.take(name, "numbers", *shape).astype(np.float64)
        if not (np.abs(array) <= _LARGEST).all():
            raise self.refuse(f"'{name}' holds a number that is not finite in single precision")
        return array

    def positions(self, name: str, below: int, *shape: str | int) -> NDArray[Any]:
        array = self.take(name, "whole numbers", *shape)
        if array.min() < 0 or array.max() >= below:
            raise self.refuse(f"'{name}' holds a value outside 0 to {below - 1}")
        return array.astype(np.min_scalar_type(below - 1))
