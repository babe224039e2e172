"""Running a converted model's step beside the library that fitted it."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fallgraph.evaluation.importing.converted import Converted, Floats
from fallgraph.evaluation.importing.trees import SMALLEST
from fallgraph.nodes.contract import NodeError, Setup, number
from fallgraph.nodes.imported import Model, conclude
from fallgraph.nodes.model_file import ModelFile
from fallgraph.nodes.networks import CONVOLVE
from fallgraph.recordings.errors import FallgraphError

TOLERANCE = 1e-5
# The step runs as plain Python, which is quicker than compiling it for so few rows.
MOST_ROWS, LEAST_ROWS, OPERATIONS = 600, 12, 1_000_000


def check(converted: Converted, content: bytes, rows: Floats | None) -> tuple[int, float]:
    """Refuse a model that disagrees with its source.

    Return the number of rows tried, and the largest difference in any class's probability.
    """
    setup = _set_up(content, converted.features)
    count = int(np.clip(OPERATIONS // _operations(setup), LEAST_ROWS, MOST_ROWS))
    random = np.random.default_rng(0)
    tried = _made_up(converted, count, random)
    if rows is not None:
        tried = np.vstack([tried, random.permutation(rows)[:count]])
    theirs = np.asarray(converted.probabilities(tried), float)
    ours = _probabilities(setup, tried, len(converted.classes))
    difference = float(np.abs(ours - theirs).max()) if ours.shape == theirs.shape else np.inf
    if not difference <= TOLERANCE:
        raise FallgraphError(
            f"The converted model's probabilities differ from the source's by {difference:.2g}, "
            f"and {TOLERANCE:g} is allowed, so nothing was saved. Some setting of the model is not "
            "understood: try it with the library's defaults."
        )
    return len(tried), difference


def _set_up(content: bytes, features: int) -> Setup:
    node = Model()
    node.x, node.of, node.signal_names = (number("", features),), None, {}
    try:
        return node.setup_from(ModelFile(Path("The converted model"), content))
    except NodeError as error:
        problem = str(error).partition(" Make it again")[0]
        raise FallgraphError(f"{problem} Fit a smaller model, with finite weights.") from error


def _operations(setup: Setup) -> int:
    layers = setup.sizes.get("layers", ())
    products = sum(x.size * (x.shape[1] * x.shape[2] if x.kind == CONVOLVE else 4) for x in layers)
    return int(products + 30 * setup.sizes["trees"])


def _made_up(converted: Converted, count: int, random: np.random.Generator) -> Floats:
    """Make up test rows. For trees, every value lies as near to a split as it can."""
    middle, spread = converted.typical
    sizes = random.choice([0.1, 0.5, 1, 2], (count, 1))
    rows = middle + spread * sizes * random.normal(size=(count, converted.features))
    if "threshold" in converted.arrays:
        for column in np.unique(converted.arrays["feature"]):
            own = converted.arrays["threshold"][converted.arrays["feature"] == column]
            own = own.clip(-1e30, 1e30)
            rows[:, column] = random.choice(np.r_[own, np.nextafter(own, np.inf)], count)
    return np.where(np.abs(rows) < SMALLEST, 0.0, rows)


def _probabilities(setup: Setup, rows: Floats, classes: int) -> Floats:
    constants: dict[str, Any] = {
        key: value if value.ndim > 1 and key != "blocks" else value.tolist()
        for key, value in setup.constants.items()
    }
    c = SimpleNamespace(**constants, **setup.sizes)
    s = SimpleNamespace(values=setup.state["values"].tolist())
    table = np.empty((len(rows), classes))
    for row, features in zip(table, rows.tolist(), strict=True):
        Model.step(c, s, features)
        for k in range(classes):
            c.of = k
            row[k] = conclude(c, s)[1]
    return table
