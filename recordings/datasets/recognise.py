"""Telling which data set a folder, a zip or a file is."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from fallgraph.recordings.datasets import edited, fallalld, manifest, sisfall
from fallgraph.recordings.datasets.any_recording import adjusted, fits_public_set, owner_of
from fallgraph.recordings.datasets.members import Member, list_folder, list_zip, unpacked
from fallgraph.recordings.datasets.trial import Dataset
from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.files import cache_folder
from fallgraph.recordings.reading.options import Options, Request, load_description, make_request
from fallgraph.recordings.signals import Recording

DATASETS = {
    "SisFall": "Acted falls and daily activities at the waist, 200 Hz.",
    "FallAllD": "Acted falls and daily activities at the waist, neck or wrist, with a barometer.",
    "UMAFall": "Acted falls and daily activities, chest and waist together, 20 Hz.",
    "HAPT": "Continuous scripted activity with no falls at the waist, 50 Hz.",
    "manifest": "Your own recordings: a folder with a manifest.csv that labels them.",
}


def open_dataset(path: str | os.PathLike[str], worn: str | None = None, **reading: Any) -> Dataset:
    """List the trials of a folder, a zip or a single file. Nothing is parsed until `load`.

    `worn` chooses the sensor that becomes `accel`. It is the waist unless given. The other
    arguments are those of `read`, such as `up`, for whatever a manifest's rows leave open.
    """
    reading = {name: value for name, value in reading.items() if value is not None}
    describe = reading.pop("describe", None)
    request = make_request(**reading)
    if describe:
        request = request.over(load_description(Path(describe)))
        if request.files or any(file for file, _ in request.signals.values()):
            raise RecordingError(f"{describe} names files, as the manifest does. Remove 'file'.")
    dataset = edited.with_edits(_open(path, worn, request))
    described = (os.path.abspath(describe),) if describe else ()
    return replace(dataset, manifest_files=dataset.manifest_files + described)


def _open(path: str | os.PathLike[str], worn: str | None, request: Request) -> Dataset:
    place = Path(os.path.abspath(os.path.expanduser(path)))
    if os.path.isdir(place):
        own = os.path.join(place, manifest.FILE_NAME)
        members = [Member(own)] if os.path.isfile(own) else list_folder(place)
        members = [each for each in members if not each.folder.endswith(f"/{edited.FOLDER}")]
    elif not os.path.isfile(place):
        raise RecordingError(f"{path} does not exist. Give a data set's folder or zip.")
    elif place.suffix.lower() == ".zip":
        members = list_zip(place)
    elif owner := owner_of(place.name):
        members = [Member(str(place))]
        members += fallalld.neighbours(members[0]) if owner is fallalld else []
    elif place.suffix.lower() in (".csv", ".tsv", ".txt"):
        return manifest.dataset(Member(str(place)), str(place), worn, request)
    else:
        members = [Member(str(place))]
    dataset = _recognise(members, place, worn, request)
    if not dataset.trials:
        why = ": ".join(dataset.left_out[0]) if dataset.left_out else "it has no acceleration"
        raise RecordingError(f"{place} holds no usable trial ({why}). Give the whole data set.")
    return dataset


def _recognise(members: list[Member], place: Path, worn: str | None, request: Request) -> Dataset:
    manifests = [member for member in members if member.name.lower() == manifest.FILE_NAME]
    # A manifest speaks for everything in its folder.
    claimed = tuple(f"{member.folder}/" for member in manifests)
    public: dict[ModuleType, list[Member]] = {}
    others: list[Member] = []
    for member in members:
        if not f"{member.folder}/".startswith(claimed):
            owner = owner_of(member.name)
            (public.setdefault(owner, []) if owner else others).append(member)
    found = [f"a manifest in {member.folder}" for member in manifests] + [
        f"{owner.NAME} in {os.path.commonpath([file.folder for file in files])}"
        for owner, files in public.items()
    ]
    if len(found) > 1:
        raise RecordingError(f"{place} holds several data sets: {'; '.join(found)}. Give one.")
    if manifests:
        return manifest.dataset(manifests[0], str(place), worn, request)
    if not public:
        return _only_zip(others, place, worn, request)
    ((owner, files),) = public.items()
    _refuse_copies(files)
    dataset: Dataset = owner.dataset(files, str(place), worn)
    if not fits_public_set(request):
        raise RecordingError(
            f"{place} is {owner.NAME}, whose columns and units are known. Of the reading flags, "
            "give only --rate, --up, --forward, --range or --calibrate."
        )
    if (options := request.acceleration).given():
        trials = [replace(t, load=partial(_load_with, t.load, options)) for t in dataset.trials]
        dataset = replace(dataset, trials=tuple(trials))
    return replace(
        dataset,
        trials=tuple(sorted(dataset.trials, key=lambda trial: (trial.subject, trial.name))),
        left_out=dataset.left_out + _strays(files, others, owner.NAME),
    )


def _load_with(load: Callable[[], Recording], options: Options) -> Recording:
    return adjusted(load(), options)


def _only_zip(members: list[Member], place: Path, worn: str | None, request: Request) -> Dataset:
    zips = [member for member in members if member.name.lower().endswith(".zip")]
    if len(zips) == 1 and zips[0].entry is None:
        return _open(zips[0].path, worn, request)
    if len(zips) == 1 and place.parent != cache_folder("zips").absolute():  # one level only
        inner = _open(unpacked(zips[0]), worn, request)
        name = zips[0].name[:-4] if inner.name == Path(inner.path).stem else inner.name
        return replace(inner, name=name, path=str(place))
    if zips:
        names = ", ".join(member.name for member in zips[:10])
        first = "Give" if zips[0].entry is None else "Unpack it, and give"
        raise RecordingError(f"{place} holds only zips: {names}. {first} the one that you mean.")
    if any(re.fullmatch(r"(?i)fallalld.*\.(pkl|h5|mat)", member.name) for member in members):
        raise RecordingError(
            f"{place} holds FallAllD converted to one file, which is not read. Give the download "
            "with the .dat files."
        )
    raise RecordingError(
        f"{place} is not SisFall, FallAllD, UMAFall or HAPT, as a folder or a zip. For your own "
        f"recordings, put a {manifest.FILE_NAME} beside them with the columns file, subject, label."
    )


def _refuse_copies(files: list[Member]) -> None:
    """Refuse a trial that is there twice, since it would count twice."""
    seen: dict[tuple[str, str | None], Member] = {}
    for file in files:
        first = seen.setdefault((file.name.upper(), sisfall.subject_of(file)), file)
        if first is not file:
            raise RecordingError(
                f"{file.name} is both in {first.folder} and in {file.folder}. "
                "Give a folder that holds one copy of the data set."
            )


def _strays(files: list[Member], others: list[Member], name: str) -> tuple[tuple[str, str], ...]:
    """List the files that only begin as trials' names do, such as `F01_SA01_R01 (1).txt`."""
    starts = {file.name[:7].upper() for file in files}
    return tuple(
        (other.name, f"its name is not as {name} names its trials")
        for other in others
        if other.name[:7].upper() in starts and not other.name.lower().endswith(".zip")
    )
