"""Users' own data sets: a folder of recordings, and a manifest.csv that labels them."""

import os
import posixpath
import re
import unicodedata
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import cast

from fallgraph.recordings.datasets.listed_annotations import ListedAnnotations
from fallgraph.recordings.datasets.listed_recording import ListedRecording
from fallgraph.recordings.datasets.manifest_table import ManifestRow, read_table
from fallgraph.recordings.datasets.members import Member, list_zip
from fallgraph.recordings.datasets.trial import Dataset, Trial, choose_worn
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.reading.options import Options, Request
from fallgraph.recordings.signals import exact_rate

FILE_NAME = "manifest.csv"

_MAX_OTHERS = 24  # of a person's recordings, that are asked which way is up
_YES = {"yes", "y", "true", "1", "1.0", "1,0"}
_NO = {"no", "n", "false", "0", "0.0", "0,0"}
_FALL = _YES | {"fall"}
_NO_FALL = _NO | {"adl", "nofall", "nonfall", "notfall", "notafall"}


def _fall_times_s(row: ManifestRow) -> tuple[float, ...]:
    text = row.get("fall_times")
    parts = [part for part in re.split(r"[|;]|,\s", text) if part.strip()]
    if not row.decimal_comma and any("," in part for part in parts):
        raise FallgraphError(
            f"'{text[:60]}' may be one time or several. Write them like 12.5 | 340."
        )
    times_s = sorted({row.number("fall_times", part.strip(), "s") for part in parts})
    if times_s and times_s[0] < 0:
        raise FallgraphError("A fall time is negative. Give seconds from the first sample.")
    return tuple(times_s)


def _label(row: ManifestRow, fall_times_s: tuple[float, ...]) -> tuple[bool, bool]:
    """Return whether the recording holds a fall, and whether it is continuous."""
    label = re.sub(r"[\s_-]", "", row.get("label").lower())
    is_annotated = row.get("annotations") or row.get("annotations_column")
    unlabelled = not label and (fall_times_s or is_annotated or "label" not in row.cells)
    if label == "continuous" or unlabelled:
        return bool(fall_times_s), True
    if label not in _FALL | _NO_FALL:
        raise FallgraphError(
            f"The label is {row.get('label')[:60]!r}. Give fall, adl or continuous."
        )
    if label in _NO_FALL and fall_times_s:
        raise FallgraphError("The label says no fall, yet there are fall times. Correct one.")
    return label in _FALL, len(fall_times_s) > 1


def _height_m(row: ManifestRow) -> float | None:
    if not (text := row.get("height")):
        return None
    for bare_unit in ("m", "cm"):
        if 0.5 <= (height_m := row.number("height", text, "m", bare_unit)) <= 2.5:
            return height_m
    raise FallgraphError(f"The height '{text}' is not a person's. Write it like 1.74 m or 174 cm.")


def _axis(row: ManifestRow, column: str) -> str | None:
    # Spreadsheets take -y for a formula, so people type '-y.
    text = row.get(column).lower().replace("−", "-").lstrip("'=")
    if text and not re.fullmatch(r"[-+]?[xyz]", text):
        raise FallgraphError(f"{column} is '{text[:60]}'. Give one of x, y, z, -x, -y, -z.")
    return text or None


def _simulated(row: ManifestRow) -> bool:
    text = row.get("simulated").lower()
    if text and text not in _YES | _NO:
        raise FallgraphError(f"simulated is '{text[:60]}'. Give true or false.")
    return text in _YES


class _Files:
    """Finds the files that rows name, beside the manifest on disk or in its zip."""

    def __init__(self, manifest: Member) -> None:
        self._manifest = manifest
        zipped = [] if manifest.entry is None else list_zip(Path(manifest.path))
        self._zipped = {self._key(str(member)): member for member in zipped}

    @staticmethod
    def _key(path: str) -> str:
        return unicodedata.normalize("NFC", posixpath.normpath(path.replace("\\", "/")))

    def find(self, name: str) -> Member | None:
        path = self._key(os.path.join(self._manifest.folder, name))
        if self._manifest.entry is not None:
            return self._zipped.get(path)
        spellings = (path, unicodedata.normalize("NFD", path))
        return next((Member(path) for path in spellings if os.path.exists(path)), None)

    def find_all(self, cell: str) -> dict[str, Member | None]:
        """Find each file that a cell names. One that is not there is None."""
        cell = cell.replace("\\", "/")
        names = [cell] if cell and self.find(cell) else re.split("[|;]", cell)
        return {name: self.find(name) for name in map(str.strip, names) if name}


def _annotations(row: ManifestRow, labels: list[Member], trial: Trial) -> ListedAnnotations | None:
    """Return how to read a row's annotations. A label column is in the recording by default."""
    listed = cast(ListedRecording, trial.load)
    column, offset = row.get("annotations_column"), row.get("annotations_offset").lstrip("'")
    if not (members := tuple(labels) or listed.members[: bool(column)]):
        return None
    return ListedAnnotations(
        members,
        listed.members,
        trial.subject,
        row.number("annotations_offset", offset, "s") if offset else 0.0,
        row.get("annotations_unit") or None,
        column or None,
        listed.request,
    )


def _without_remarks(
    rows: list[ManifestRow], files: _Files, notices: list[str]
) -> list[ManifestRow]:
    """Drop an `annotations` column of free remarks, which manifests could always have."""
    cells = [cell for row in rows if (cell := row.get("annotations"))]
    names_a_file = (re.search(r"\w\.[A-Za-z]{2,7}$", cell) or files.find(cell) for cell in cells)
    if not cells or any(names_a_file) or not {"label", "fall_times"} & set(rows[0].cells):
        return rows
    notices.append("The manifest's column 'annotations' names no file, and is not used.")
    return [replace(row, cells=row.cells | {"annotations": ""}) for row in rows]


def _trial(
    row: ManifestRow, names: list[str], members: tuple[Member, ...], flags: Request
) -> Trial:
    if not row.get("subject"):
        raise FallgraphError("The subject is empty. Name the wearer: folds keep people apart.")
    fall_times_s = _fall_times_s(row)
    is_fall, continuous = _label(row, fall_times_s)
    rate = row.get("rate")
    cells = Options(
        rate_hz=float(exact_rate(row.number("rate", rate, "Hz"))) if rate else None,
        unit=row.get("unit") or None,
        up=_axis(row, "up"),
        forward=_axis(row, "forward"),
    )
    request = Request(
        cells,
        gyro=Options(unit=row.get("gyro_unit") or None),
        worn=row.get("worn").lower() or None,
        height_m=_height_m(row),
        simulated=_simulated(row),
        general=flags.general,
    ).over(flags)
    activity = row.get("activity") or ("continuous" if continuous else "fall" if is_fall else "adl")
    return Trial(
        name=names[0],
        subject=unicodedata.normalize("NFC", row.get("subject")),
        activity=activity,
        description=row.get("description") or activity,
        is_fall=is_fall,
        load=ListedRecording(members, request, fall_times_s),
        files=tuple(dict.fromkeys(_paths_read(members))),
        continuous=continuous,
        fall_times_s=fall_times_s,
    )


def _paths_read(members: tuple[Member, ...]) -> list[str]:
    """List the files on disk, since some loggers save a recording as a folder."""
    paths = []
    for path in (Path(member.path) for member in members):
        paths += sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
    return list(map(str, paths))


def _check_subjects(trials: list[Trial], source: Member) -> None:
    """Refuse two spellings of one person, who would be both fitted on and tested on."""
    seen: dict[str, str] = {}
    for trial in trials:
        plain = unicodedata.normalize("NFKC", trial.subject).casefold()
        key = re.sub(r"(?<!\d)0+(?=\d)|\s|(?<!\d)[-_.]|\.$", "", plain)
        if (other := seen.setdefault(key, trial.subject)) != trial.subject:
            raise RecordingError(
                f"{source} has the subjects '{other}' and '{trial.subject}'. "
                "Spell one person one way, and two people more differently."
            )


def _with_one_spelling(trials: list[Trial]) -> list[Trial]:
    """Spell the activities that differ only in case as the first of them is spelled."""
    first: dict[str, Trial] = {}
    spelled = []
    for trial in trials:
        activity = first.setdefault(trial.activity.casefold(), trial).activity
        description = activity if trial.description == trial.activity else trial.description
        spelled.append(replace(trial, activity=activity, description=description))
    return spelled


def _with_others(trials: list[Trial]) -> list[Trial]:
    """Give each trial whose row has no `up` some of the same person's, of every activity."""
    ranks: Counter[tuple[str, str]] = Counter()
    by_person: dict[str, list[tuple[int, Trial]]] = {}
    for trial in trials:
        ranks[trial.subject, trial.activity] += 1
        by_person.setdefault(trial.subject, []).append(
            (ranks[trial.subject, trial.activity], trial)
        )
    asked = {
        subject: [trial for _, trial in sorted(ranked, key=lambda each: each[0])[:_MAX_OTHERS]]
        for subject, ranked in by_person.items()
    }
    result = []
    for trial in trials:
        listed = cast(ListedRecording, trial.load)
        if listed.request.acceleration.up is None:
            others = [other for other in asked[trial.subject] if other is not trial]
            listed = replace(listed, others=tuple(cast(ListedRecording, t.load) for t in others))
            files = dict.fromkeys(file for each in (trial, *others) for file in each.files)
            trial = replace(trial, load=listed, files=tuple(files))
        result.append(trial)
    return result


def _rows_worn(
    rows: list[ManifestRow], worn: str | None, source: Member
) -> tuple[list[ManifestRow], str | None]:
    places = {row.get("worn").lower() for row in rows} - {""}
    if not places:
        if worn:
            raise RecordingError(
                f"{source} does not say where sensors were worn. Add a worn column, or drop --worn."
            )
        return rows, None
    for row in rows:
        if not row.get("worn") and len(places) > 1:
            raise RecordingError(f"{source}, line {row.line}: worn is empty. Name the place.")
    worn = choose_worn(str(source), worn, places)
    return [row for row in rows if row.get("worn").lower() in (worn, "")], worn


def dataset(manifest: Member, path: str, worn: str | None, flags: Request) -> Dataset:
    notices: list[str] = []
    rows = read_table(manifest, notices)
    if not rows:
        raise RecordingError(f"{manifest} lists no recordings. Add a row for each.")
    labelling = {"label", "fall_times", "annotations", "annotations_column"}
    if "subject" not in rows[0].cells or not labelling & set(rows[0].cells):
        raise RecordingError(
            f"{manifest} needs the columns file, subject, and label, fall_times or annotations. "
            f"It has {', '.join(rows[0].cells)}."
        )
    rows, worn = _rows_worn(rows, worn, manifest)
    files, trials, left_out = _Files(manifest), [], []
    lines: dict[Member, int] = {}
    for row in _without_remarks(rows, files, notices):
        found, labels = files.find_all(row.get("file")), files.find_all(row.get("annotations"))
        members = tuple(member for member in found.values() if member)
        try:
            if not found:
                raise FallgraphError("This row names no file. Name one, or remove the row.")
            trial = _trial(row, list(found), members, flags)
            if missing := [name for name, member in (found | labels).items() if member is None]:
                why = f"line {row.line} of the manifest names {missing[0]}, which is not there"
                left_out.append((trial.name, why))
            elif (line := lines.setdefault(members[0], row.line)) != row.line:
                raise FallgraphError(f"{trial.name} is also on line {line}. Give it one row.")
            else:
                source = _annotations(row, [each for each in labels.values() if each], trial)
                trials.append(replace(trial, annotation_source=source))
        except (FallgraphError, OSError) as error:
            raise RecordingError(f"{manifest}, line {row.line}: {error}") from error
    if not trials:
        raise RecordingError(
            f"No recording of {manifest} is there whole: {left_out[0][1]}. "
            "Give paths from the manifest's own folder."
        )
    _check_subjects(trials, manifest)
    trials = _with_others(_with_one_spelling(trials))
    given = {name.removesuffix("_hz") for name in flags.acceleration.given()}
    for column in sorted(given & {"rate", "unit", "up", "forward"}):
        if count := sum(bool(row.get(column)) for row in rows):
            notices.append(f"{count} rows give their own {column}, so they ignore --{column}.")
    simulated = sum(map(_simulated, rows))
    if 0 < simulated < len(rows):
        notices.append(f"{simulated} of these {len(rows)} recordings are simulated.")
    name = manifest.folder.rpartition("/")[2].removesuffix(".zip")
    return Dataset(
        name,
        path,
        tuple(trials),
        worn,
        simulated > 0,
        tuple(left_out),
        tuple(notices),
        (manifest.path,),
    )
