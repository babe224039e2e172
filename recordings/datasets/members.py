"""The files of a folder or a zip, behind one interface. A zip is read in place."""

import os
import shutil
import zipfile
import zlib
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.files import cache_folder, replacing

MAX_FILES = 500_000  # the whole of FallAllD has about 26,000
MAX_TRIAL_BYTES = 64 * 2**20  # the largest published trial has under 2 MB
MAX_EXPANSION = 1000  # recordings pack about 4 to 1, and a still sensor's about 100 to 1
MAX_ZIPPED_BYTES = 2**30  # of a user's file in a zip, which is read whole
MAX_INNER_ZIP_BYTES = 4 * 2**30
# What zipfile raises for a damaged, encrypted or exotically packed archive.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, KeyError, ValueError)


@dataclass(frozen=True)
class Member:
    path: str  # absolute, on disk: the file itself, or the zip that holds it
    entry: str | None = None  # its name in that zip
    folder: str = field(init=False, repr=False, compare=False)
    name: str = field(init=False, repr=False, compare=False)

    def __str__(self) -> str:
        return self.path if self.entry is None else f"{self.path}/{self.entry}"

    def __post_init__(self) -> None:
        folder, _, name = str(self).replace("\\", "/").rpartition("/")
        vars(self).update(folder=folder, name=name)

    def sibling(self, name: str) -> "Member | None":
        """Return the file of that name in the same folder, if there is one."""
        if self.entry is None:
            path = os.path.join(os.path.dirname(self.path), name)
            return Member(path) if os.path.isfile(path) else None
        entry = self.entry.removesuffix(self.name) + name
        return Member(self.path, entry) if entry in _archive(self.path).namelist() else None

    def read(self, limit_bytes: int = MAX_TRIAL_BYTES) -> bytes:
        try:
            content = self._read_within(limit_bytes)
        except (OSError, *_ZIP_ERRORS) as error:
            reason = getattr(error, "strerror", None) or error
            hint = "Check the path." if self.entry is None else "Unpack the zip, or fetch it again."
            raise RecordingError(f"Cannot read {self}: {reason}. {hint}") from error
        if content is None:
            raise RecordingError(
                f"{self} is over {limit_bytes // 2**20} MB, or expands over {MAX_EXPANSION} times, "
                "which no such file does. Check that it is the right file."
            )
        return content

    def _read_within(self, limit_bytes: int) -> bytes | None:
        if self.entry is None:
            size = os.path.getsize(self.path)
            return Path(self.path).read_bytes() if size <= limit_bytes else None
        archive = _archive(self.path)
        info = archive.getinfo(self.entry)
        if info.file_size > min(limit_bytes, MAX_EXPANSION * info.compress_size + 2**20):
            return None
        with archive.open(info) as stream:
            return stream.read(info.file_size + 1)


def _archive(path: str) -> zipfile.ZipFile:
    status = os.stat(path)
    return _open_archive(path, (status.st_mtime_ns, status.st_size, os.getpid()))


@lru_cache(maxsize=4)
def _open_archive(path: str, version: tuple[int, int, int]) -> zipfile.ZipFile:
    """Keep a zip open, since its index costs as much as 50 trials. Each process has its own."""
    return zipfile.ZipFile(path)


def _is_clutter(name: str) -> bool:
    return name == "__MACOSX" or (name.startswith(".") and name != ".")


def list_zip(path: Path) -> list[Member]:
    try:
        entries = _archive(str(path)).namelist()
    except (OSError, *_ZIP_ERRORS) as error:
        raise RecordingError(
            f"Cannot open {path} as a zip: {error}. If its download was cut short, fetch it again."
        ) from error
    _check_count(len(entries), path)
    return [
        Member(str(path), entry)
        for entry in sorted(set(entries))
        if not entry.endswith(("/", "\\"))
        and not any(map(_is_clutter, entry.replace("\\", "/").split("/")))
    ]


def unpacked(member: Member) -> Path:
    """Copy a zip inside a zip to the cache, since reading it in place would keep rewinding."""
    try:
        archive = _archive(member.path)
        info = archive.getinfo(str(member.entry))
        if info.file_size > min(MAX_INNER_ZIP_BYTES, 10 * info.compress_size + 2**20):
            raise ValueError("it is too large, or expands as no zip does")
        copy = cache_folder("zips") / f"{info.CRC:08x}-{info.file_size}.zip"
        if not (copy.is_file() and copy.stat().st_size == info.file_size):
            with (
                replacing(copy, overwrite=True) as scratch,
                archive.open(info) as inner,
                open(scratch, "wb") as file,
            ):
                shutil.copyfileobj(inner, file)
    except (OSError, *_ZIP_ERRORS) as error:
        raise RecordingError(f"Cannot copy out {member}: {error}. Unpack the outer zip.") from error
    return copy


def list_folder(root: Path) -> list[Member]:
    def refuse(error: OSError) -> None:
        raise RecordingError(f"Cannot list {error.filename}: {error.strerror}. Make it readable.")

    members: list[Member] = []
    seen = set()
    for folder, folders, names in os.walk(root, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _is_clutter(name))
        members += [Member(os.path.join(folder, n)) for n in sorted(names) if not _is_clutter(n)]
        _check_count(len(members) + len(seen), root)
    return members


def _check_count(count: int, path: Path) -> None:
    if count > MAX_FILES:
        raise RecordingError(
            f"{path} holds over {MAX_FILES} files. Give the data set's own folder."
        )
