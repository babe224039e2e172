"""HAPT: Reyes-Ortiz, Oneto, Samà, Parra and Anguita, Neurocomputing, 2015."""

import re
from functools import partial

from fallgraph.recordings.datasets.listed_annotations import ListedAnnotations
from fallgraph.recordings.datasets.members import Member
from fallgraph.recordings.datasets.rows import RowFormat, read_rows
from fallgraph.recordings.datasets.trial import Dataset, Trial, choose_worn
from fallgraph.recordings.signals import Recording, Signal

NAME = "HAPT"
FILE_NAME = re.compile(r"acc_exp\d\d_user\d\d\.txt", re.IGNORECASE)

_ROWS = RowFormat(NAME, columns=3, used=3, lowest=-4, highest=4, integers=False, separator=" ")


def read(member: Member) -> Recording:
    notices: list[str] = []
    accel = Signal(read_rows(member, _ROWS, notices), 50, up="x", range_g=2)
    return Recording({"accel": accel}, str(member), notices=notices, worn="waist")


def _annotations(member: Member) -> ListedAnnotations | None:
    labels = member.sibling("labels.txt")
    return ListedAnnotations((labels,), (member,)) if labels else None


def dataset(members: list[Member], path: str, worn: str | None) -> Dataset:
    trials = tuple(
        Trial(
            name=member.name[4:-4].lower(),
            subject=member.name[-10:-4].lower(),
            activity="daily",
            description="a scripted round of standing, sitting, lying, walking and stairs",
            is_fall=False,
            load=partial(read, member),
            files=(member.path,),
            continuous=True,
            annotation_source=_annotations(member),
        )
        for member in members
    )
    notice = "HAPT's sensor clips at 2 g an axis, and its forward axis is unknown."
    return Dataset(NAME, path, trials, choose_worn(NAME, worn, ["waist"]), notices=(notice,))
