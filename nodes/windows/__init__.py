"""Nodes that sum up a window of time around now."""

from fallgraph.nodes.windows import moments, spectrum, sums
from fallgraph.nodes.windows.sums import Mostly, Sometime, Throughout, Window

__all__ = ["Mostly", "Sometime", "Throughout", "Window", "moments", "spectrum", "sums"]
