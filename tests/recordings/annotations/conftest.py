from datetime import datetime

import numpy as np
import pytest

import fallgraph as fg


@pytest.fixture
def write(tmp_path):
    def write(text, name="labels.txt"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")
        return path

    return write


@pytest.fixture
def still():
    """Make a recording at 10 Hz."""

    def still(seconds=600, started="2025-03-04 09:15:00", source="p1/monday.csv"):
        signal = fg.Signal(np.tile([0, 0, 1.0], (seconds * 10, 1)), 10)
        return fg.Recording({"accel": signal}, source, started and datetime.fromisoformat(started))

    return still


@pytest.fixture
def logged(write):
    """Write a logger's file of 20 s at 50 Hz. `stamp` and `more` give a row's other cells."""

    def logged(header, stamp=None, more=None, name="monday.csv", rows=range(1000)):
        values = np.random.default_rng(0).normal([0, 0, 1], 0.02, (1000, 3))
        lines = [
            [*([stamp(i)] if stamp else []), *(f"{v:.4f}" for v in values[i])]
            + ([more(i)] if more else [])
            for i in rows
        ]
        return write("\n".join([header, *(",".join(map(str, line)) for line in lines), ""]), name)

    return logged
