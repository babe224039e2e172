"""HAPT's labels.txt: an experiment, a user, an activity, and its first and last sample from 1."""

import re

from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import Context

_RATE_HZ = 50
_ROW = re.compile(r"\s*(\d{1,2})\s+(\d{1,2})\s+([1-9]|1[0-2])\s+(\d{1,7})\s+(\d{1,7})\s*")
_ACTIVITIES = (  # by number, from the data set's activity_labels.txt
    *("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING"),
    *("STAND_TO_SIT", "SIT_TO_STAND", "SIT_TO_LIE", "LIE_TO_SIT", "STAND_TO_LIE", "LIE_TO_STAND"),
)


def fits(filename: str, head: str) -> bool:
    return "label" in filename.lower() and bool(_ROW.fullmatch(head.lstrip().partition("\n")[0]))


def read(text: str, context: Context) -> list[Annotation]:
    by_file: dict[str, list[Annotation]] = {}
    signal = context.signal
    rate_hz = signal.rate_hz if signal else _RATE_HZ  # --rate may have changed it
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        if not (match := _ROW.fullmatch(line)):
            raise context.refuse(
                f"line {number} is not five numbers as HAPT writes them. Restore it from the "
                "download."
            )
        experiment, user, activity, first, last = map(int, match.groups())
        label = Annotation((first - 1) / rate_hz, last / rate_hz, _ACTIVITIES[activity - 1])
        by_file.setdefault(f"acc_exp{experiment:02}_user{user:02}.txt", []).append(label)
    return by_file[context.own_entry(by_file, "recordings", strict=True)]
