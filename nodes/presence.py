"""This module works out whether a signal rests on real samples."""

from typing import Any

from fallgraph.nodes.contract import Node, Setup, SignalType, flag, port


class Present(Node, abstract=True):
    """Output true while no sample behind a signal is missing. A graph writes it as
    `signal.present`."""

    x: tuple[SignalType, ...] = port("signals", "The signal.")
    isotropic = handles_gaps = True

    def setup(self) -> Setup:
        return Setup(flag())

    @staticmethod
    def step(c: Any, s: Any, x: Any) -> bool:
        return not c.incomplete[0]
