"""Writing files so that nothing is lost, and finding the cache folder."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs

from fallgraph.recordings.errors import FallgraphError


def cache_folder(purpose: str) -> Path:
    """Return the folder for disposable files. It may not exist, and may be read-only."""
    root = os.environ.get("FALLGRAPH_CACHE") or platformdirs.user_cache_dir("fallgraph")
    return Path(root) / purpose


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Refuse a name that is taken. Call it before long work, so that none is wasted."""
    if os.path.isdir(path):
        raise FallgraphError(f"{path} is a folder. Give the name of a file.")
    if not overwrite and os.path.lexists(path):
        raise FallgraphError(
            f"{path} exists. Choose another name, or replace it with --force "
            "(overwrite=True in Python)."
        )


@contextmanager
def replacing(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path to write, which becomes `path` only once it is whole."""
    target = Path(path)
    refuse_existing(target, overwrite)
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise FallgraphError(
            f"Cannot write {target}: {error.strerror or error}. Choose a writable place."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_file(
    path: str | os.PathLike[str], content: str | bytes, *, overwrite: bool, durable: bool = False
) -> None:
    """Write a file atomically. With `durable`, a power cut leaves the old file or the new."""
    with replacing(path, overwrite=overwrite) as scratch, open(scratch, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def write_files(contents: Mapping[Path, str | bytes], *, overwrite: bool) -> None:
    """Write files that belong together. If one cannot be written, all stay as they were."""
    before: dict[Path, Path | None] = {}  # where each old file waits
    try:
        with ExitStack() as stack:
            for path, content in contents.items():
                scratch = stack.enter_context(replacing(path, overwrite=overwrite))
                scratch.write_bytes(content.encode() if isinstance(content, str) else content)
                aside = scratch.with_name(f"{scratch.name}.old")
                before[path] = path.replace(aside) if os.path.lexists(path) else None
    except BaseException:
        for path, old in before.items():
            with suppress(OSError):
                old.replace(path) if old else path.unlink()
        raise
    for old in filter(None, before.values()):
        old.unlink()
