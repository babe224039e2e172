"""Text that has a row on each line, read in pieces of whole lines."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import closing

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.delimited import Delimited
from fallgraph.recordings.formats.json_rows import JsonLines, are_json_lines
from fallgraph.recordings.formats.logs import Log, is_log
from fallgraph.recordings.formats.preamble import read_preamble
from fallgraph.recordings.formats.sources import Source, line_text, quoted_line, to_utf8
from fallgraph.recordings.formats.table import (
    GARBLED,
    Chunk,
    DataTable,
    LineParser,
    NoTable,
    Repairs,
)

PIECE_BYTES = 2_000_000
MAX_LINE_BYTES = 100_000
MAX_SNIFFED_LINES = 2000
TAIL_BYTES = 5000  # of earlier lines, which show how long a line's last number should be


def tidy(piece: bytes) -> bytes:
    """Give all lines one ending, and remove the padding that loggers and memory cards leave."""
    if b"\r" in piece:
        piece = piece.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return piece.translate(None, b"\0\x1a") if b"\0" in piece or b"\x1a" in piece else piece


def _pieces(source: Source) -> Iterator[bytes]:
    """Yield runs of whole lines. Only the last may lack its line end."""
    rest = b""
    with source.open() as file:
        for piece in map(tidy, to_utf8(file, PIECE_BYTES)):
            if end := piece.rfind(b"\n") + 1:
                yield b"".join((rest, memoryview(piece)[:end]))
            rest = piece[end:] if end else rest + piece
            if len(rest) > MAX_LINE_BYTES:
                raise _long_line(source.name)
    if rest:
        yield rest


def _long_line(name: str) -> RecordingError:
    return RecordingError(
        f"{name} has a line of over {MAX_LINE_BYTES} bytes, the limit. Save a sample a row."
    )


def _is_binary(start: bytes) -> bool:
    """Tell a binary file from a serial line's noise, which has whole rows of text beside it."""
    rows = re.findall(rb"(?m)^[\t\x1b -~]{5,}$", start[:20_000])
    controls = re.findall(rb"[\x01-\x08\x0e-\x19]", start[:2000])
    return len(controls) > 40 and 2 * sum(map(len, rows)) < len(start[:20_000])


def text_table(source: Source) -> DataTable:
    with closing(_pieces(source)) as pieces:  # type: ignore[type-var]
        start = next(pieces, b"")
        if len(start) < PIECE_BYTES // 4:
            start += next(pieces, b"")
    if _is_binary(start):
        raise NoTable(
            f"{source.name} is a binary file of a kind that is not read. Export it as CSV, or see "
            "`fallgraph list formats`."
        )
    raw = start.split(b"\n", MAX_SNIFFED_LINES)[:MAX_SNIFFED_LINES]
    if any(len(line) > MAX_LINE_BYTES for line in raw):
        raise _long_line(source.name)
    lines = [line_text(line) for line in raw]
    last = [line for line in lines[:400] if line.strip()][-60:]
    kind = JsonLines if are_json_lines(last) else Log if is_log(last) else Delimited
    line_parser: LineParser = kind(lines, source.name)

    def read(columns: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        parser, above, previous = copy.copy(line_parser), line_parser.first_row, b""
        for piece in _pieces(source):
            if above:
                *skipped, piece = piece.split(b"\n", above)
                above -= len(skipped)
            if piece and not piece.endswith(b"\n"):
                if is_cut_off(piece, previous, line_parser):
                    repairs.add(GARBLED, example=f"the last, {quoted_line(piece)}")
                    continue
                piece += b"\n"
            previous = piece[-TAIL_BYTES:]
            if chunk := parser.parse(piece, columns, repairs):
                yield chunk

    above = lines[: line_parser.first_row]
    return DataTable(
        source.name,
        source.stem,
        line_parser.columns,
        read,
        read_preamble(above),
        source.size * start.count(b"\n") // max(len(start), 1) * bool(source.path),
        header="\n".join(line[:300] for line in above),
        line_parser=line_parser,
        interleaved=line_parser.interleaved,
    )


def is_cut_off(line: bytes, before: bytes, line_parser: LineParser) -> bool:
    """Return whether an unended line stops inside a number, which would read as another."""
    *earlier, last = map(line_parser.last_number, [*before.split(b"\n")[1:-1][-50:], line])
    lengths = [len(number.lstrip("-")) for number in earlier if number is not None]
    return last is not None and len(lengths) > 5 and len(last.lstrip("-")) < min(lengths)
