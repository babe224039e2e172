"""Nodes that sum up a window of time around now."""

from fallgraph.nodes.windows import spectrum, statistics, sums, times
from fallgraph.nodes.windows.sums import Mostly, Sometime, Throughout, Window

__all__ = ["Mostly", "Sometime", "Throughout", "Window", "spectrum", "statistics", "sums", "times"]
