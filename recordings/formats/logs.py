"""This module describes what boards print to a serial monitor: stamps, labels, brackets, and a line
for each sensor.

A line is its numbers and the text between them. That text names the numbers, so a number reaches a
column by its name and never by its place, and a status line cannot pass for a sample.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from string import digits
from typing import NamedTuple

import polars as pl

from fallgraph.recordings.formats.names import parse_name, recognised, unit_in
from fallgraph.recordings.formats.sources import line_text
from fallgraph.recordings.formats.table import GARBLED, MAX_COLUMNS, Chunk, NoTable, Repairs

STAMP = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_])?\d{1,3}:\d\d:\d\d"
    r"(?:[.:]\d+|,\d{3}(?=[ \]]))?(?:Z|[-+]\d\d:\d\d)?"
)
_NUMBER = r"[-+]?(?:\d++(?:POINT\d*+)?+|\.\d++)(?:[eE][-+]?\d+)?+"
# Not a part of a word or a unit, nor a number that has run into another or into noise.
_VALUE = (
    rf"(?<![\w.^/-])({STAMP}|(?i:nan|ovf)\b"
    rf"|{_NUMBER}(?![a-zA-Z]*[\d\x00-\x08\x0e-\x1f\x7f\ufffd]|[.-]\d|-(?![^,;\s])))"
)
_VALUES = {mark: re.compile(_VALUE.replace("POINT", re.escape(mark))) for mark in ".,"}
# Colours, logcat's day and process, Zephyr's microseconds, printed bytes and NumPy's scalars.
_CLUTTER = re.compile(
    r"(?m)\x1b\[[\d;]*m|^\d\d-\d\d (?=\d\d:)|(?<=\.\d{3}),\d{3}(?=\])|^b'|(?:\\[rn])+'$"
    r"|(?<=\.\d{3}) +\d+ +\d+(?= [VDIWE] )"
    r"|np\.\w+\(([^()]*)\)"
)
_SIGNS_OF_A_LOG = re.compile(
    rf"^(?:\d\d-\d\d )?\W?{STAMP}\W?\s*(?:-?>|<-|[-\s\d]*(?:INFO|DEBUG|R[Xx]|[VDI])[\s:/])"
    r"|^[\d.]+[:>] |^\+?[\d.]+ ?m?s:? "
    r"|^\W*\[[^\]]*\d[^\]]*\]|^[IWEDV] \(\d+\)|^b'|^\x1b"
    r"|[\[({<]\s*(?:(?:np\.\w+\()?[-+]?[\d.]+(?:e[-+]?\d+)?\)?[,;\s]+){2}\S*\d"
    r"|(?<![:\w])(?![\da-fA-F]{2}:[\da-fA-F]{2}\b)[^\W\d]\w*[\])'\"]{0,2} ?[:=]\s*[-+−]?\.?\d"
)
_CONTINUES = re.compile(r"\W*(?:\d[\d:.]*\W+)?([^\W\d][\w .]{0,30}?)\s*[:=]\s*[-+]?\.?\d")
_NO_SAMPLE = re.compile(r"(?i)offs|bias|cal|zero|gain|scale|av[ge]|mean|sum|thresh|err|rms|sd")
_RARE = 0.1  # of the count of a name, under which a longer form of it is the same name


class _Slot(NamedTuple):
    """Identifies the column that a number belongs in."""

    label: str
    place: int = 0  # among the `numbers` that follow the label
    numbers: int = 1
    again: int = 0  # how often the label has come before in the line
    is_stamp: bool = False


def is_log(lines: list[str]) -> bool:
    numbered = [line[:500] for line in lines if re.search(r"\d", line) and line[0] not in "#%/"]
    signs = sum(bool(_SIGNS_OF_A_LOG.search(line)) for line in numbered)
    return 2 * (signs + sum(map(_is_heading, lines))) > len(numbered)


def _is_heading(line: str) -> bool:
    """Return whether a line is only a sensor's name, above its values."""
    name = parse_name(line) if re.fullmatch(r"[^\d,;]{1,30}", line) else None
    return bool(name and name.sensor and not (name.axis or name.is_time))


def _label(text: str) -> str:
    text = re.sub(r"(?i)\b[^\W\d]\w*=[^\W\d]\w*|[(\[]?\bx[, /]*y[, /]*z\b[)\]]?", " ", text)
    text = re.sub(r"[:=<>{}\"'!*]|-(?=>)|[\[(\s]+$|^[\])\s]+", " ", text)
    parts = [" ".join(part.split()).strip("[( ") for part in re.split(r"[,;|]", text)]
    return ",".join(part for part in parts if re.search(r"[^\W\d_]", part))


def _unit_after(text: str) -> tuple[str | None, str]:
    """Split the text after a number into the unit that begins it, and the rest."""
    match = re.match(r"\s*(\([^()]*\)|\[[^\[\]]*\]|[^\s,;|:=\])]++)(?!\s*[:=])", text)
    unit = match and unit_in(match[1])
    return (match[1].strip("([])"), text[match.end() :]) if match and unit else (None, text)


@lru_cache(maxsize=4096)
def _slots(texts: tuple[str, ...]) -> tuple[tuple[_Slot, str | None], ...]:
    """Return each number's slot and unit. The text before a timestamp ends in a NUL."""
    units, gaps = zip((None, texts[0]), *map(_unit_after, texts[1:]), strict=True)
    runs: list[tuple[str, list[int]]] = []
    is_open = False
    for index, gap in enumerate(gaps[:-1]):
        label, is_stamp = _label(gap.rstrip("\0")), gap.endswith("\0")
        in_brackets = re.search(r"[\[(]\s*$", gap) and re.match(r"\s*[\])]", gaps[index + 1])
        if is_stamp:
            label = "time\0"
        elif not index and (in_brackets or gaps[1].startswith(":")) and len(label) <= 1:
            label = "time (ms)" if label else "time"  # ESP-IDF puts its level first: "I (1500)"
        if label or not is_open or re.search(r"[\[\]()>]", gap):
            runs.append((label, []))
            name = parse_name(label)
            is_open = "," in label or not (name.axis or name.is_time)
        runs[-1][1].append(index)
    slots, seen, sensor, stem = [], Counter[str](), "", ""
    for label, indices in runs:
        labels = label.split(",")
        if len(labels) != len(indices):  # else they are listed first: "ax,ay,az: 1 2 3"
            labels = labels[-1:]
        for label in labels:
            name, count = parse_name(label), len(indices) // len(labels)
            if name.axis in ("y", "z") and not name.words.strip(digits):
                label = f"{sensor} {label}".strip()
            elif name.axis in ("y", "z") and " " not in label:  # "IMU1 ax: 1 ay: 2 az: 3"
                label = f"{stem} {label}".strip()
            elif name.axis == "x":
                stem, _, last = label.rpartition(" ")
                stem = stem if parse_name(last).words and parse_name(last).axis else ""
                sensor = re.sub(r"(?i)[\s._-]*\bx\d?$", "", label)
                sensor = "" if sensor == label else sensor
            slots += [
                _Slot(label.rstrip("\0"), place, count, seen[label], label.endswith("\0"))
                for place in range(count)
            ]
            seen[label] += 1
    return tuple(zip(slots, units[1:], strict=True))


def _shorter_forms(slot: _Slot) -> Iterator[_Slot]:
    """List a slot's forms without its first words, such as a "FALL" before one sample."""
    words, sensor = slot.label.split(), parse_name(slot.label).sensor
    for start in range(1, len(words) + 1):
        if _NO_SAMPLE.match(words[start - 1]):
            return
        label = " ".join(words[start:])
        if parse_name(label).sensor == sensor and (label or slot.numbers > 2):
            yield slot._replace(label=label)


@lru_cache(maxsize=4096)
def _axis_of(label: str) -> str | None:
    return parse_name(label).axis


class Log:
    interleaved = True

    def __init__(self, lines: list[str], name: str) -> None:
        bare = re.sub(STAMP, "", "\n".join(lines[-200:]))
        has_commas = len(re.findall(r"\d,\d", bare)) > 10 * len(re.findall(r"\d\.\d|\d,\d+,", bare))
        self._mark = "," if has_commas else "."
        self._unfinished = ""
        self._plans: dict[tuple[str, ...], list[tuple[int | None, int]]] = {}
        shapes = [
            (number, _slots(self._split(text)[0]))
            for number, text in self._joined(_cleaned("\n".join(lines)).split("\n"))
        ]
        self._unfinished = ""
        counts = Counter(slot for _, shape in shapes for slot, _ in shape)
        units = {slot: unit for _, shape in shapes for slot, unit in shape if unit}
        kept = [
            slot
            for slot, count in counts.items()
            if count > 1
            and not any(count < _RARE * counts[form] for form in self._forms(slot, counts))
        ][:MAX_COLUMNS]
        most = max((counts[slot] for slot in kept if not slot.is_stamp), default=0)
        if not most:
            raise NoTable(f"{name} has no rows of numbers. Is it a recording, saved whole?")
        self._column_of = {slot: column for column, slot in enumerate(kept)}
        self._stamps = {column for column, slot in enumerate(kept) if slot.is_stamp}
        self.first_row = next(
            number
            for number, shape in shapes
            if any(counts[slot] > _RARE * most and not slot.is_stamp for slot, _ in shape)
            and all(counts[slot] > 1 for slot, _ in shape)
            or number == shapes[-1][0]
        )
        self.columns = [_title(slot, units.get(slot)) for slot in kept]
        self._name_by_header(kept, lines[: self.first_row])

    @staticmethod
    def _forms(slot: _Slot, known: Iterable[_Slot]) -> list[_Slot]:
        """Return the known slots of which this one may be a longer, a cut or a doubled form."""
        alike = [other for other in known if other.label == slot.label and other != slot]
        return [*_shorter_forms(slot), *alike]

    def _name_by_header(self, slots: list[_Slot], above: list[str]) -> None:
        """Name each bare number, or each vector in brackets, from a line of names."""
        bare = [column for column, slot in enumerate(slots) if not slot.label or slot.is_stamp]
        for line in reversed(above[-5:]):
            text = re.sub(rf"^.*?(?:{STAMP}[\s\]>-]*|\d: )", "", line).replace('"', "")
            names = re.split(r"\s*[,;\t|]\s*" if re.search(r"[,;\t|]", text) else r"\s+", text)
            for columns in (bare, [column for column in bare if column not in self._stamps]):
                firsts = [column for column in columns if slots[column].place == 0]
                if len(names) == len(columns) and recognised(names) >= 3:
                    titles = dict(zip(columns, names, strict=True))
                elif len(names) >= len(firsts) > 0 and recognised(names):
                    titles = {
                        first + place: _title(slots[first + place]._replace(label=name), None)
                        for first, name in zip(firsts, names, strict=False)
                        for place in range(slots[first].numbers)
                        if first + place < len(slots)
                    }
                    if len(names) > len(firsts) + 1 or len(names) == len(columns):
                        continue
                else:
                    continue
                self.columns = [titles.get(i, title) for i, title in enumerate(self.columns)]
                return

    def _split(self, line: str) -> tuple[tuple[str, ...], list[str]]:
        parts = _VALUES[self._mark].split(line)
        values = parts[1::2]
        if ":" in "".join(values):
            for index, value in enumerate(values):
                parts[2 * index] += "\0" * (":" in value)
        return tuple(parts[::2]), values

    def _joined(self, lines: list[str]) -> Iterator[tuple[int, str]]:
        """Join lines of one axis each into samples, from a sensor's heading or x to its z."""
        start = 0
        for number, line in enumerate(lines):
            if not (line := line.strip()):
                continue
            if self._unfinished:
                head = _CONTINUES.match(line)
                axis = head and _axis_of(head[1])
                is_heading = self._unfinished.endswith(":") or _is_heading(self._unfinished)
                is_bare = head and not parse_name(head[1]).words.strip(digits)
                if head and (axis in ("y", "z") or (is_heading and is_bare)):
                    line = f"{self._unfinished} {line[head.start(1) :]}"
                elif _is_heading(self._unfinished) and not re.search(r"[^\W\de]", line):
                    line = f"{self._unfinished} {line}"
                else:
                    yield start, self._unfinished
                    start = number
            else:
                start = number
            self._unfinished = line if self._awaits_more(line) else ""
            if not self._unfinished:
                yield start, line

    def _awaits_more(self, line: str) -> bool:
        if line.endswith(":") or len(line) > 500 or _is_heading(line):
            return len(line) < 100
        return _lacks_z(self._split(line)[0])

    def _plan(self, texts: tuple[str, ...]) -> list[tuple[int | None, int]]:
        """Pair each number's place in the line with its column. None stands for a lost number."""
        plan: list[tuple[int | None, int]] = []
        lost: set[int] = set()
        for index, (slot, _) in enumerate(_slots(texts)):
            forms = [form for form in (slot, *_shorter_forms(slot)) if form in self._column_of]
            if forms:
                plan.append((index, self._column_of[forms[0]]))
            elif slot.label or slot.numbers > 1:
                lost |= {c for other, c in self._column_of.items() if other.label == slot.label}
        if lost:
            lost |= {column for _, column in plan if column not in self._stamps}
            plan = [pair for pair in plan if pair[1] not in lost] + [(None, c) for c in lost]
        if len(self._plans) > 10_000:
            self._plans.clear()
        self._plans[texts] = plan
        return plan

    def parse(
        self, piece: bytes, columns: Sequence[int], repairs: Repairs, by_line: bool = False
    ) -> Chunk:
        text = piece.decode() if piece.isascii() else "\n".join(map(line_text, piece.split(b"\n")))
        rows = []
        for _, line in self._joined(_cleaned(text).split("\n")):
            texts, values = self._split(line)
            row: list[str | None] = [None] * len(self.columns)
            plan = self._plans[texts] if texts in self._plans else self._plan(texts)
            for index, column in plan:
                row[column] = "nan" if index is None else values[index]
            if plan:
                rows.append(row)
                if plan[-1][0] is None:
                    repairs.add(GARBLED, example=repr(line[:60]))
        chunk = {}
        for column in columns if rows else ():
            cells = pl.Series([row[column] for row in rows], dtype=pl.String)
            if column not in self._stamps:
                numbers = cells.str.replace(",", ".").cast(pl.Float64, strict=False)
                cells = numbers.fill_null(float("nan")).set(cells.is_null(), None)
            chunk[column] = cells
        return chunk

    def last_number(self, line: bytes) -> str | None:
        texts, values = self._split(line_text(line).rstrip())
        return values[-1] if values and not texts[-1] else None

    def is_header(self, line: bytes) -> bool:
        return False


@lru_cache(maxsize=4096)
def _lacks_z(texts: tuple[str, ...]) -> bool:
    axes = [axis for slot, _ in _slots(texts) if (axis := _axis_of(slot.label))]
    return axes in (["x"], ["x", "y"])


def _cleaned(text: str) -> str:
    return _CLUTTER.sub(r"\1", text.replace("−", "-"))


def _title(slot: _Slot, unit: str | None) -> str:
    if not slot.label or slot.numbers not in (1, 3):
        return f"{slot.label} {slot.place}" * (parse_name(slot.label).sensor == "other")
    title = slot.label if slot.numbers == 1 else f"{slot.label} {'xyz'[slot.place]}"
    return f"{title} ({unit})" if unit else title
