"""Labelled intervals from annotation tools' files. Each tool has a reader of its own."""

from fallgraph.recordings.annotations.annotation import Annotation
from fallgraph.recordings.annotations.bids import write_annotations
from fallgraph.recordings.annotations.read import read_annotations

__all__ = ["Annotation", "read_annotations", "write_annotations"]
