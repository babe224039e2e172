"""Fitting an estimator that must decide during the descent, where one row a trial is too few."""

from collections.abc import Sequence

import numpy as np

from fallgraph.evaluation.training.examples import Bag
from fallgraph.evaluation.training.fitters import Fit, Floats
from fallgraph.evaluation.training.learners import Learner
from fallgraph.evaluation.training.mining import check_classes

ROUNDS = 3
FIRST_ROWS_OF_FALL, FIRST_ROWS_OF_OTHER = 12, 8
ROWS_OF_FALL, MISLEADING_ROWS = 8, 3


def fit_descent(learner: Learner, bags: Sequence[Bag], seed: int) -> Fit:
    """Fit, starting from each fall's last rows that are in time and a sample of the others.

    A descent differs little from sitting down, so a linear model cannot find the rows that decide.
    Each round therefore asks the last fit for each fall's clearest rows, and adds the rows of the
    other trials that misled it most (hard negative mining).
    """
    check_classes(learner, bags)
    falls, others = ([b.rows for b in bags if b.label == label and len(b.rows)] for label in (1, 0))
    random = np.random.default_rng(seed)

    def fitted(positive: Floats, negative: Floats) -> Fit:
        labels = np.repeat([1, 0], [len(positive), len(negative)])
        return learner.fit(np.concatenate([positive, negative]), labels, seed)

    negative = np.concatenate([random.permutation(rows)[:FIRST_ROWS_OF_OTHER] for rows in others])
    fit = fitted(np.concatenate([rows[-FIRST_ROWS_OF_FALL:] for rows in falls]), negative)
    for _ in range(ROUNDS):
        negative = np.concatenate([negative, _highest(fit, others, MISLEADING_ROWS)])
        fit = fitted(_highest(fit, falls, ROWS_OF_FALL), negative)
    return fit


def _highest(fit: Fit, trials: Sequence[Floats], count: int) -> Floats:
    ends = np.cumsum([len(rows) for rows in trials])
    scores = np.split(fit.scores(np.concatenate(trials)), ends[:-1])
    orders = (np.argsort(-each, kind="stable") for each in scores)
    return np.concatenate([rows[order[:count]] for rows, order in zip(trials, orders, strict=True)])
