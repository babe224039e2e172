"""Reading the annotations that a data set lists for one of its recordings."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.context import Context
from fallgraph.recordings.annotations.read import read_source, source_at
from fallgraph.recordings.datasets.members import MAX_ZIPPED_BYTES, Member
from fallgraph.recordings.formats.sources import in_memory
from fallgraph.recordings.reading.options import Request, load_description
from fallgraph.recordings.signals import Recording


@dataclass(frozen=True)
class ListedAnnotations:
    """Names a recording's annotation files, and says how to read them. Its repr is a cache key."""

    members: tuple[Member, ...]
    recording_members: tuple[Member, ...]
    subject: str | None = None
    offset_s: float = 0.0
    unit: str | None = None
    column: str | None = None
    request: Request = field(default_factory=Request, repr=False, compare=False)

    def read(self, recording: Recording, notices: list[str]) -> tuple[Annotation, ...]:
        request, paths = self.request, [str(each) for each in self.recording_members]
        for each in self.recording_members:
            if each.entry is None and each.name.lower().endswith((".yaml", ".yml")):
                request = request.over(load_description(Path(each.path)))
                files = [*request.files, *(file for file, _ in request.signals.values())]
                paths += [os.path.normpath(file) for file in files if file]
                signals = {name: (None, options) for name, (_, options) in request.signals.items()}
                request = replace(request, signals=dict(list(signals.items())[:1]))
        found: list[Annotation] = []
        for member in self.members:
            context = Context(
                str(member),
                recording,
                self.unit,
                self.column,
                self.offset_s,
                tuple(paths),
                self.subject,
                is_recording=str(member) in paths,
                request=request,
                notices=notices,
            )
            if member.entry is None:
                found += read_source(source_at(Path(member.path)), context)
            else:
                found += read_source(in_memory(str(member), member.read(MAX_ZIPPED_BYTES)), context)
        return tuple(sorted(found))
