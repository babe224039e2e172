"""Loading a recording that a manifest lists, with the help of the same person's others."""

import os
import re
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from fallgraph.recordings.datasets.any_recording import read_recording
from fallgraph.recordings.datasets.members import MAX_ZIPPED_BYTES, Member
from fallgraph.recordings.errors import FallgraphError, RecordingError
from fallgraph.recordings.reading.mounting import UP_UNKNOWN, reframed
from fallgraph.recordings.reading.options import Options, Request
from fallgraph.recordings.signals import Recording

_AGREEING_SHARE = 0.8


@dataclass(frozen=True)
class ListedRecording:
    """Loads one row's files, with what the row says about them."""

    members: tuple[Member, ...]
    request: Request
    fall_times_s: tuple[float, ...] = ()
    # Of the same person. A trial of lying still does not show which way is up, and they may.
    others: tuple["ListedRecording", ...] = ()

    def __call__(self) -> Recording:
        recording = self._read()
        self._check_fall_times(recording)
        unknown = {n: s for n, s in recording.signals.items() if s.width == 3 and s.up is None}
        for name in [name for name, signal in unknown.items() if signal.kind == "acceleration"]:
            if up := self._up_of_others(name):
                own = {n: s for n, s in unknown.items() if n == name or s.kind != "acceleration"}
                turned = reframed(own, Options(up=up), [])
                recording.signals |= {n: s for n, s in turned.items() if s.up}
                told = f"up is {up}, as in this person's other recordings (--up overrides this)"
                recording.notices = [
                    text.replace(UP_UNKNOWN, told) if text.startswith(name) else text
                    for text in recording.notices
                ]
        return recording

    def _up_of_others(self, name: str) -> str | None:
        votes = Counter(_ups(other, other._version()).get(name) for other in self.others)
        del votes[None]
        for up, count in votes.most_common(1):
            return up if count >= _AGREEING_SHARE * votes.total() else None
        return None

    def _version(self) -> tuple[int, ...]:
        with suppress(OSError):
            return tuple(os.stat(member.path).st_ctime_ns for member in self.members)
        return ()

    def __hash__(self) -> int:
        return hash(self.members)

    def _read(self) -> Recording:
        if self.members[0].entry is None:
            paths = [Path(member.path) for member in self.members]
            return read_recording(paths, self.request).recording
        with tempfile.TemporaryDirectory(prefix="fallgraph-") as scratch:
            names = [re.sub(r"[^\w. ()-]", "_", member.name) for member in self.members]
            if len(set(names)) < len(names):
                names = [f"{index}_{name}" for index, name in enumerate(names)]
            paths = [Path(scratch, name) for name in names]
            for member, path in zip(self.members, paths, strict=True):
                path.write_bytes(member.read(MAX_ZIPPED_BYTES))
            try:
                recording = read_recording(paths, self.request).recording
                # A long file is read piece by piece, and its copy is about to go.
                signals = {n: s.with_blocks(list(s.blocks())) for n, s in recording.signals.items()}
            except FallgraphError as error:
                raise RecordingError(str(error).replace(scratch, self.members[0].folder)) from error
        notices = [text.replace(scratch, self.members[0].folder) for text in recording.notices]
        return replace(recording, signals=signals, source=str(self.members[0]), notices=notices)

    def _check_fall_times(self, recording: Recording) -> None:
        """Refuse a fall time past the end, which would count as a missed fall."""
        if not self.fall_times_s or self.fall_times_s[-1] <= recording.duration_s:
            return
        end_s = max(
            (first + len(block)) / signal.rate_hz
            for signal in recording.signals.values()
            for first, block in signal.blocks()
        )
        if self.fall_times_s[-1] > end_s:
            raise RecordingError(
                f"The manifest puts a fall at {self.fall_times_s[-1]:g} s in {self.members[0]}, "
                f"which ends at {end_s:g} s. Give seconds from the recording's first sample."
            )


@lru_cache(maxsize=1024)
def _ups(listed: ListedRecording, version: tuple[int, ...]) -> dict[str, str | None]:
    try:
        return {name: signal.up for name, signal in listed._read().signals.items()}
    except FallgraphError:
        return {}  # its own trial reports the cause
