"""This module turns paths into streams of bytes: folders, archives, compression and text
encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from fallgraph.recordings.errors import FallgraphError, RecordingError

MAX_FILES = 500
MAX_EXPANSION = 500  # real logs shrink 3 to 30 times, and a sleeping logger's about 300 times
FREE_EXPANSION_BYTES = 50_000_000
MAX_IN_MEMORY_BYTES = 2_000_000_000
MAX_PIPED_BYTES = 500_000_000

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_ZIP_DAMAGE = (*_DAMAGE, RuntimeError, ValueError)


@dataclass(frozen=True)
class Source:
    """Opens one file, on disk or inside an archive."""

    name: str
    size: int  # as stored
    opener: Callable[[], AbstractContextManager[Any]]
    path: Path | None = None  # only if the bytes on disk are the bytes to read

    @property
    def filename(self) -> str:
        return PurePosixPath(self.name.replace(os.sep, "/")).name

    @property
    def stem(self) -> str:
        name = PurePosixPath(self.filename)
        return PurePosixPath(name.stem).stem if name.suffix in (".gz", ".bz2", ".xz") else name.stem

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as file:
                yield file
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or error
            raise RecordingError(
                f"Cannot read {self.name}: {cause}. If it is damaged or cut off, copy it again."
            ) from error

    def start(self, count: int) -> bytes:
        with self.open() as file:
            return file.read(count)

    def whole(self, limit_bytes: int = MAX_IN_MEMORY_BYTES) -> bytes:
        with self.open() as file:
            return b"".join(_pieces(file, limit_bytes, self.name))


@contextmanager
def as_our_error(source: Source, kind: str) -> Iterator[None]:
    """Turn whatever a library raises into a RecordingError, a panic of polars included."""
    try:
        yield
    except (FallgraphError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        raise RecordingError(
            f"Cannot read the {kind} file {source.name}: {str(error)[:200]}. Save it again."
        ) from error


@contextmanager
def on_disk(source: Source) -> Iterator[Path]:
    """Yield a path to the file's bytes, for a library that takes only a path."""
    if source.path:
        yield source.path
        return
    with tempfile.TemporaryDirectory(prefix="fallgraph-") as scratch:
        Path(scratch, "copy").write_bytes(source.whole())
        yield Path(scratch, "copy")


def in_memory(name: str, content: bytes) -> Source:
    return Source(name, len(content), lambda: io.BytesIO(content))


def open_path(path: Path) -> AbstractContextManager[IO[bytes]]:
    return _source_at(path).open()


def _pieces(file: IO[bytes], limit: int, name: str) -> Iterator[bytes]:
    while piece := file.read(1 << 22):
        limit -= len(piece)
        if limit < 0:
            raise RecordingError(
                f"{name} is too large to read whole. Save it as a CSV or Parquet file, which are "
                "read piece by piece."
            )
        yield piece


def _source_at(path: Path) -> Source:
    try:
        size = path.stat().st_size
        if not path.is_file():  # a pipe can be read only once
            with open(path, "rb") as file:
                return in_memory(str(path), b"".join(_pieces(file, MAX_PIPED_BYTES, str(path))))
    except (OSError, ValueError) as error:
        if isinstance(error, RecordingError):
            raise
        cause = getattr(error, "strerror", None) or error
        raise RecordingError(f"Cannot read {path}: {cause}. Check the path.") from error
    return Source(str(path), size, lambda: open(path, "rb"), path)  # noqa: SIM115


def refuse_expansion(name: str, stored: int, expanded: int) -> None:
    if expanded > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * stored):
        raise RecordingError(
            f"{name} expands to over {MAX_EXPANSION} times its size, which is the limit. "
            "If it is a real recording, unpack it first."
        )


class _Expanding:
    """Reads a decompressed stream, and stops as soon as it has grown past the limit."""

    def __init__(self, stored: IO[bytes], expanded: IO[bytes], name: str) -> None:
        self._stored, self._expanded, self._name = stored, expanded, name

    def read(self, count: int) -> bytes:
        piece = self._expanded.read(count)
        refuse_expansion(self._name, self._stored.tell(), self._expanded.tell())
        return piece


def _decompressed(source: Source) -> Source:
    start = source.start(6)
    for magic, decompress in _DECOMPRESSORS.items():
        if start.startswith(magic):

            @contextmanager
            def opener(decompress: Any = decompress) -> Iterator[_Expanding]:
                with source.opener() as stored, decompress(stored) as expanded:
                    yield _Expanding(stored, expanded, source.name)

            return Source(source.name, source.size, opener)
    return source


def zip_member(archive: Source, info: zipfile.ZipInfo) -> Source:
    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with archive.opener() as file, zipfile.ZipFile(file) as opened:
            try:
                member = opened.open(info)
            except (RuntimeError, ValueError) as error:  # a password, or an unknown compression
                raise RecordingError(
                    f"Cannot open {archive.name}: {str(error)[-80:]}. Unpack it first."
                ) from error
            with member:
                yield member

    return Source(f"{archive.name}/{info.filename}", info.file_size, opener)


def zip_entries(source: Source) -> list[zipfile.ZipInfo]:
    with source.open() as file:
        try:
            entries = zipfile.ZipFile(file).infolist()
        except (*_ZIP_DAMAGE, AttributeError) as error:
            raise RecordingError(
                f"{source.name} is a damaged or cut-off zip file ({error}). Copy it again."
            ) from error
    refuse_expansion(source.name, source.size, sum(entry.file_size for entry in entries))
    return entries


def _is_litter(parts: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in parts)


def _refuse_crowd(name: str, count: int) -> None:
    if count > MAX_FILES:
        raise RecordingError(
            f"{name} holds over {MAX_FILES} files, so it is not one recording. Name a file in it, "
            "or give a data set to `fallgraph evaluate --data`."
        )


def expand(path: Path) -> tuple[list[Source], bool]:
    """Return the files that a path stands for, and whether it is a folder or an archive."""
    if os.path.isdir(path):
        found: list[Path] = []
        for folder, inner, names in os.walk(path):
            inner[:] = [name for name in inner if not _is_litter((name,))]
            found += [Path(folder, name) for name in names if not _is_litter((name,))]
            _refuse_crowd(str(path), len(found) + len(inner))
        return [_decompressed(_source_at(each)) for each in sorted(found) if each.is_file()], True
    source = _source_at(path)
    if source.start(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
        return [_decompressed(source)], False
    entries = [entry for entry in zip_entries(source) if entry.filename[-1:] not in ("/", "")]
    if is_document(entries):
        return [source], False
    entries = [entry for entry in entries if not _is_litter(PurePosixPath(entry.filename).parts)]
    _refuse_crowd(str(path), len(entries))
    return [_decompressed(zip_member(source, entry)) for entry in entries], len(entries) != 1


def is_document(entries: list[zipfile.ZipInfo]) -> bool:
    """Return whether a zip archive is one document: a workbook, an NPZ or a .gt3x file."""
    names = [entry.filename for entry in entries]
    if any(name.startswith("xl/workbook.") or name == "content.xml" for name in names):
        return True
    if "info.txt" in names and {"log.bin", "activity.bin"} & set(names):
        return True
    return bool(names) and all(name.endswith(".npy") for name in names)


def encoding_of(start: bytes) -> str | None:
    """Return a wide encoding, or None for UTF-8 and the code pages, which share ASCII."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        # Digits and line ends have a zero byte. With none, the mark is a serial line's noise.
        return "utf-16" if b"\0" in start or len(start) < 4 else None
    even, odd = start[0:400:2], start[1:400:2]
    if len(odd) >= 4 and odd.count(0) > 0.8 * len(odd) and even.count(0) < 0.2 * len(even):
        return "utf-16-le"
    if len(odd) >= 4 and even.count(0) > 0.8 * len(even) and odd.count(0) < 0.2 * len(odd):
        return "utf-16-be"
    return None


def line_text(line: bytes) -> str:
    """Decode a line as UTF-8, or else as Windows-1252, whatever the locale is."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def quoted_line(line: bytes) -> str:
    """Quote the start of a line for a message."""
    return repr(line_text(line[:60]))


def to_utf8(file: IO[bytes], size: int) -> Iterator[bytes]:
    piece = file.read(size)
    encoding = encoding_of(piece)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    piece = piece.removeprefix(codecs.BOM_UTF8)
    while piece:
        yield decoder.decode(piece).encode() if decoder else piece
        piece = file.read(size)


def decode(content: bytes) -> str:
    """Decode text as editors and spreadsheets save it, and end every line in a line feed."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", "replace")
    elif content[:2].count(0) == 1:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
