"""Rows from a pipe as blocks. The first seconds show the layout, as a file's first rows do."""

import base64
import copy
import zlib
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import fields, replace
from datetime import datetime
from typing import Any

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.sources import in_memory, line_text, quoted_line
from fallgraph.recordings.formats.table import GARBLED, LineParser, NoTable, Repairs
from fallgraph.recordings.formats.text import (
    MAX_LINE_BYTES,
    TAIL_BYTES,
    is_cut_off,
    text_table,
    tidy,
)
from fallgraph.recordings.reading.align import fit_channels, started_at
from fallgraph.recordings.reading.channel import Channel
from fallgraph.recordings.reading.choose import choose
from fallgraph.recordings.reading.decoder import Decoder
from fallgraph.recordings.reading.options import Request
from fallgraph.recordings.reading.rate_fit import SAME_RATE
from fallgraph.recordings.reading.scale import UnclearScale
from fallgraph.recordings.reading.tables import known_tables
from fallgraph.recordings.signals import Block

NAME = "standard input"
_FIT_S, _LONGEST_FIT_S = 1.5, 5.0  # of rows to fit on; longer delays the first event
_WAIT_FOR_INPUT_S = 15.0  # a slow barometer has sent a few rows by then
_FIRST_TRY_LINES = 16  # fewer show neither the columns nor a rate
_PACKETS_TO_FIT = 5  # fewer do not show how far apart a radio's packets are
_LINES_BEFORE_REFUSING = 300  # a board may print many lines as it boots
_LINES_TO_SHOW_GRAVITY = 3000  # a stream may start in the middle of a run
_MAX_OPENING_BYTES = 1_500_000  # the opening lines are kept, and saved with the state
_REMEMBERED_LINES = 3000  # to know the rows that a sender repeats after a restart
_RETRY_GROWTH = 1.25  # each try parses all lines so far, so tries grow ever rarer
_MAX_SAVED_OPENING_BYTES = 10 * _MAX_OPENING_BYTES  # guards against a state that expands hugely
_FEW_ROWS = 0.5  # of those that the rate promises
_SHOWN_HEADER_BYTES = 100


class LiveRows:
    """Turns a stream's bytes into blocks, which do not depend on how the bytes are cut.

    `inputs` maps each wanted signal's name to its kind and to the rate that suits it best. Those
    named in `optional` may be missing.
    """

    def __init__(
        self,
        request: Request,
        inputs: Mapping[str, tuple[str, float]],
        optional: Collection[str] = (),
    ) -> None:
        general = [name for name, (kind, _) in inputs.items() if kind == "signal"]
        kinds = tuple(kind for kind, _ in inputs.values())
        self._request = replace(request, general=tuple(general), kinds=kinds)
        self._inputs, self._optional = inputs, optional
        self.channels: dict[str, Channel] = {}
        self.started: datetime | None = None
        self.notices: list[str] = []
        self._repairs = Repairs()
        self._opening: list[bytes] = []
        self._opening_bytes, self._try_at = 0, _FIRST_TRY_LINES
        self._rest = self._previous = b""
        self._in_long_line = self._said_why_waiting = False
        self._decoders: dict[str, Decoder] = {}
        self._line_parser: LineParser
        self._header: set[bytes] = set()
        self._recent: deque[int] = deque(maxlen=_REMEMBERED_LINES)
        self._resumed = False
        self._seen_until: dict[str, float] = {}

    def push(self, piece: bytes) -> list[tuple[str, Block]]:
        piece = self._rest + tidy(piece)
        if self._in_long_line:
            _, end, piece = piece.partition(b"\n")
            self._in_long_line = not end
        *lines, self._rest = piece.split(b"\n")
        too_long = sum(len(line) > MAX_LINE_BYTES for line in (*lines, self._rest))
        self._repairs.add(GARBLED, too_long, f"one of over {MAX_LINE_BYTES} bytes")
        if len(self._rest) > MAX_LINE_BYTES:
            self._rest, self._in_long_line = b"", True
        return self._take([line for line in lines if len(line) <= MAX_LINE_BYTES])

    def pause(self) -> list[tuple[str, Block]]:
        """Take the last line of an input that has ended, and may go on in another process."""
        last, self._rest = self._rest, b""
        if last and self.channels and is_cut_off(last, self._previous, self._line_parser):
            self._repairs.add(GARBLED, example=f"the last, {quoted_line(last)}")
            return []
        return self._take([last])

    def flush(self) -> list[tuple[str, Block]]:
        """Release the rows that were held back to tell late rows from lost ones."""
        return [(n, b) for n, each in self._decoders.items() for b in each.push({}, final=True)]

    def close(self) -> list[tuple[str, Block]]:
        blocks = self.pause()
        if not self.channels:
            blocks += self._begin(final=True)
        return blocks + self.flush()

    def _take(self, lines: list[bytes]) -> list[tuple[str, Block]]:
        lines, blocks, used = [line for line in lines if line.strip()], [], 0
        while not self.channels and used < len(lines):
            self._opening.append(lines[used])
            self._opening_bytes += len(lines[used]) + 1
            used += 1
            is_full = self._opening_bytes > _MAX_OPENING_BYTES
            if len(self._opening) >= self._try_at or is_full:
                self._try_at = int(_RETRY_GROWTH * len(self._opening)) + 1
                blocks += self._begin(final=is_full)
        return blocks + self._decode(lines[used:]) if self.channels else blocks

    def _begin(self, final: bool) -> list[tuple[str, Block]]:
        """Try to fit on the opening lines, and decode them if that succeeds."""
        try:
            if not self._fit(final):
                return []
        except RecordingError as error:
            lines = len(self._opening)
            may_pass = isinstance(error, NoTable) or (
                isinstance(error, UnclearScale) and lines < _LINES_TO_SHOW_GRAVITY
            )
            if final or not (may_pass or lines < _LINES_BEFORE_REFUSING):
                raise
            if lines >= _LINES_BEFORE_REFUSING and not self._said_why_waiting:
                self.notices.append(f"Waiting for more rows, since so far {error}")
                self._said_why_waiting = True
            return []
        return self._decode(self._opening[self._line_parser.first_row :])

    def _matched(self, found: dict[str, Channel]) -> dict[str, Channel]:
        """Give each input the signal of its name, or else the only one of its kind."""
        channels, kinds = {}, [kind for kind, _ in self._inputs.values()]
        for name, (kind, _) in self._inputs.items():
            alike = [
                c for n, c in found.items() if c.pick.kind == kind and n != "reference_pressure"
            ]
            if channel := found.get(name) or (
                alike[0] if len(alike) == 1 == kinds.count(kind) else None
            ):
                channels[name] = channel
        return channels

    def _fit(self, final: bool, saved: Collection[str] | None = None) -> bool:
        notices: list[str] = []
        table = text_table(in_memory(NAME, b"".join(line + b"\n" for line in self._opening)))
        with np.errstate(all="ignore"):
            chosen = choose(known_tables([table]), self._request, notices)
            found = fit_channels(chosen, self._request, notices, checked=saved is None)
        channels = {n: c for n, c in self._matched(found).items() if saved is None or n in saved}
        span_s = max(channel.span_s for channel in found.values())
        absent = [name for name in self._inputs if name not in channels]
        missing = [name for name in absent if name not in self._optional] or (
            [] if channels else absent
        )
        needed_s = max(map(_time_to_fit_s, found.values()))
        needed_s = max(needed_s, _WAIT_FOR_INPUT_S if missing else _LONGEST_FIT_S * bool(absent))
        if not final and span_s < needed_s:
            return False
        if missing:
            why = "".join(
                f" {text}" for text in notices if text.startswith(f"{missing[0]} is left")
            )
            raise RecordingError(
                f"The graph needs '{missing[0]}', and {NAME} has only {', '.join(found)}."
                + (why or " Add its columns, or choose another graph.")
            )
        for name, channel in channels.items():
            if channel.table.line_parser is None:
                raise RecordingError(
                    f"{channel.pick} has gravity removed, and a stream cannot add it from other "
                    "rows. Send the raw or total acceleration."
                )
            # A few seconds cannot tell such rates apart, and the grid follows the clock anyway.
            if (
                abs(channel.rate_hz / self._inputs[name][1] - 1) < SAME_RATE
                and not channel.options.rate_hz
            ):
                channel.timing.rate_hz = channel.decoder.grid.rate_hz = self._inputs[name][1]
            channel.decoder.grid.live = True
            if channel.assumed:
                notices.append(f"{name} is {channel.pick}: {'; '.join(channel.assumed)}.")
        assert table.line_parser is not None
        self._line_parser = copy.copy(table.line_parser)
        self._header = set(self._opening[: self._line_parser.first_row])
        self._decoders = {name: channel.decoder.fresh() for name, channel in channels.items()}
        self.channels, self.started = channels, started_at(found, notices)
        self.notices += notices
        return True

    def _decode(self, lines: list[bytes]) -> list[tuple[str, Block]]:
        lines = [line for line in lines if line not in self._header]
        if self._resumed:
            lines = self._after_restart(lines)
        if not lines:
            return []
        self._note_late_header(lines)
        self._recent.extend(map(zlib.crc32, lines[-_REMEMBERED_LINES:]))
        piece = b"\n".join(lines) + b"\n"
        self._previous = (self._previous + piece)[-TAIL_BYTES:]
        columns = sorted({column for each in self._decoders.values() for column in each.columns})
        chunk = self._line_parser.parse(piece, columns, self._repairs, by_line=True)
        blocks = []
        for name, decoder in self._decoders.items():
            with np.errstate(all="ignore"):
                times, values = decoder.cells(chunk)
                if name in self._seen_until:
                    new = np.cumsum(times * decoder.seconds_per_unit > self._seen_until[name]) > 0
                    times, values = times[new], values[new]
                    if len(times):
                        del self._seen_until[name]
                placed = decoder.place(*decoder.samples(times, values, False), False)
            blocks += [(name, block) for block in placed]
        return blocks

    def _note_late_header(self, lines: list[bytes]) -> None:
        """Say so if the columns were guessed, and a header that names them comes only now."""
        parser = self._line_parser
        if any(parser.columns) or self._request.acceleration.columns:
            return
        for line in lines:
            if line[:1].isalpha() and parser.is_header(line):
                self._header.add(line)
                picks = "; ".join(f"{name} is {each.pick}" for name, each in self.channels.items())
                self.notices.append(
                    f"The header {quoted_line(line)} came after the first rows, and is not used: "
                    f"{picks}, in that order. If that is wrong, start again with --columns."
                )

    def _after_restart(self, lines: list[bytes]) -> list[bytes]:
        """Skip a repeated header, and note whether the sender is repeating earlier rows."""
        columns = next(iter(self._decoders.values())).pick.columns
        for index, line in enumerate(lines):
            if self._line_parser.is_header(line):
                header = line_text(line[:_SHOWN_HEADER_BYTES])
                raise RecordingError(
                    f"{NAME} now has other columns ({header}) than the state was "
                    "saved with. Use another --state file."
                )
            row = copy.copy(self._line_parser).parse(line + b"\n", columns, Repairs(), by_line=True)
            if row and (self._line_parser.interleaved or row[columns[0]].is_not_null().any()):
                self._resumed = False
                if (
                    line == self._opening[self._line_parser.first_row]
                    or zlib.crc32(line) in self._recent
                ):
                    for name, decoder in self._decoders.items():
                        clock = decoder.clock
                        last_s = float(clock.held[-1, 0]) if clock.held.size else clock.last_s
                        if decoder.stamps and last_s is not None:
                            self._seen_until[name] = last_s
                    if self._seen_until:
                        self.notices.append("Rows that were seen before the restart are skipped.")
                return lines[index:]
        return []

    def all_repairs(self) -> Repairs:
        """Return what was repaired or dropped so far."""
        repairs = Repairs(self._repairs.counts.copy(), dict(self._repairs.examples))
        for decoder in self._decoders.values():
            repairs.merge(decoder.repairs)
        return repairs

    def state(self) -> dict[str, Any]:
        opening = b"".join(line + b"\n" for line in self._opening)
        return {
            "opening": base64.b64encode(zlib.compress(opening, 1)).decode(),
            "recent": list(self._recent),
            "signals": {
                name: {
                    "rows": decoder.rows,
                    "given_until": decoder.given_until,
                    "orders": list(decoder.stamps.orders.items()) if decoder.stamps else [],
                    **{key: _saved(getattr(decoder, part)) for key, part in _PARTS.items()},
                }
                for name, decoder in self._decoders.items()
            },
        }

    def restore(self, state: dict[str, Any]) -> None:
        packed = base64.b64decode(state["opening"])
        opening = zlib.decompressobj().decompress(packed, _MAX_SAVED_OPENING_BYTES)
        self._opening = [line for line in opening.split(b"\n") if line.strip()]
        self._opening_bytes = len(opening)
        if state["signals"]:
            self._fit(final=True, saved=state["signals"])
            self._recent.extend(state["recent"])
            self._resumed = True
        for name, decoder in self._decoders.items():
            saved = state["signals"][name]
            decoder.rows = saved["rows"]
            if decoder.stamps:
                decoder.stamps.orders = dict(saved["orders"])
                decoder.stamps.dated = any(day is not None for _, day in saved["orders"])
            for part, attribute in _PARTS.items():
                target = getattr(decoder, attribute)
                for key in _saved(target).keys() & saved[part].keys():  # older states have fewer
                    is_array = isinstance(getattr(target, key), np.ndarray)
                    setattr(
                        target, key, np.array(saved[part][key]) if is_array else saved[part][key]
                    )
            self.channels[name].timing.rate_hz = decoder.grid.rate_hz
            decoder.given_until = saved.get("given_until", decoder.grid.slot)


def _time_to_fit_s(channel: Channel) -> float:
    """Return how many seconds of rows a fit needs. Jitter and packets need more."""
    decoder = channel.decoder
    if decoder.clock.packet_s or channel.timing.rows_hz < _FEW_ROWS * channel.rate_hz:
        return max(_LONGEST_FIT_S, _PACKETS_TO_FIT * decoder.clock.tick_s)
    return float(np.clip(decoder.grid.jitter, _FIT_S, _LONGEST_FIT_S))


# The decoder's parts that hold state, by the key under which each is saved.
_PARTS = {"clock": "clock", "grid": "grid", "thinner": "repeat_filter"}


def _saved(part: Any) -> dict[str, Any]:
    values = {each.name: getattr(part, each.name) for each in fields(part)} if part else {}
    return {
        key: np.asarray(v).tolist() if isinstance(v, np.ndarray | np.generic) else v
        for key, v in values.items()
    }
