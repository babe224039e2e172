"""Which rows of the bags a model is fitted on, and where the zero of its score lies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fallgraph.evaluation.training.examples import Bag
from fallgraph.evaluation.training.fitters import Fit, Floats, Labels, class_weights, sklearn
from fallgraph.evaluation.training.learners import Learner
from fallgraph.recordings.errors import FallgraphError

INNER_FOLDS = 3
MINED_ROWS_A_FALL = 4  # in the first sample, and in each round
TIED_SCORES = 1e-3  # nearer scores may change places in single precision


def check_classes(learner: Learner, bags: Sequence[Bag]) -> None:
    present = {bag.label for bag in bags if len(bag.rows)}
    if lacking := [entry.name for k, entry in enumerate(learner.classes) if k not in present]:
        raise FallgraphError(
            f"The model is never asked about a trial of the class '{lacking[0]}' among the "
            "people that it is fitted on. Add such trials of more people, or loosen its `while`."
        )


def fit_bags(
    learner: Learner,
    bags: Sequence[Bag],
    seed: int,
    rounds: int = 0,
    false_alarms: float | None = None,
) -> Fit:
    """Fit on the likeliest row of each fall, and on the most misleading rows of the rest.

    A trial alarms if any row does, so those are the rows that decide. A quick model finds them, or
    with `rounds` the model itself. The place of a row in its trial plays no part. The score is
    shifted so that the counted bags give so many `false_alarms`, or else to equal error rates.
    """
    classes = learner.classes
    unasked = np.array([classes[bag.label].is_fall for bag in bags if not len(bag.rows)], bool)
    bags = [bag for bag in bags if len(bag.rows)]
    check_classes(learner, bags)
    rows = np.concatenate([bag.rows for bag in bags])
    sizes = [len(bag.rows) for bag in bags]
    owner = np.repeat(np.arange(len(bags)), sizes)
    labels = np.array([bag.label for bag in bags])[owner]
    if len(rows) == len(bags) and not rounds and false_alarms is None:
        return learner.fit(rows, labels, seed)
    is_fall = np.array([entry.is_fall for entry in classes])[labels]
    if rounds:
        kept = _mined(learner, rows, labels, owner, seed, rounds)
    else:
        rank = _rank_in_bag(_linear_scores(rows, is_fall, owner, seed), owner)
        kept = rank < np.where(is_fall, 1, learner.misleading_rows)
    if not learner.has_offset:
        return learner.fit(rows[kept], labels[kept], seed)
    # The highest of many scores runs high, so the zero is set by trial, on people left out.
    people = np.unique([bag.subject for bag in bags], return_inverse=True)[1]
    group, scores = people[owner] % INNER_FOLDS, np.full(len(rows), np.nan)
    counted = np.array([bag.is_counted for bag in bags])
    needed = counted[owner] | (false_alarms is None)
    for held in (group == k for k in np.unique(group[needed])):
        if len(set(labels[kept & ~held])) == len(classes):
            inner = learner.fit(rows[kept & ~held], labels[kept & ~held], seed)
            scores[held & needed] = inner.scores(rows[held & needed])
    starts = np.cumsum([0, *sizes[:-1]])
    best = np.maximum.reduceat(scores, starts)
    if false_alarms is None:
        best = np.append(best, np.full(len(unasked), -np.inf))
        offset = _equal_error_level(best, np.append(is_fall[starts], unasked))
    else:
        offset = _level_passed_by(best[counted], int(false_alarms))
    return replace(learner.fit(rows[kept], labels[kept], seed), offset=offset)


def _mined(
    learner: Learner, rows: Floats, labels: Labels, owner: Labels, seed: int, rounds: int
) -> NDArray[np.bool_]:
    """Mark the rows to fit on, by hard negative mining.

    Hours hold far more rows than falls do, and nearly all are easy. So the first fit takes a sample
    of them, and each round adds those that the last fit scored highest.
    """
    is_fall = np.array([entry.is_fall for entry in learner.classes])[labels]
    random, kept = np.random.default_rng(seed), is_fall.copy()
    count = MINED_ROWS_A_FALL * len(np.unique(owner[is_fall]))
    for label in np.unique(labels[~is_fall]):
        kept[random.permutation(np.flatnonzero(labels == label))[:count]] = True
    scores = np.zeros(len(rows))
    bag_numbers = np.unique(owner[kept], return_inverse=True)[1]
    scores[kept] = _linear_scores(rows[kept], is_fall[kept], bag_numbers, seed)
    kept[is_fall] = _rank_in_bag(scores, owner)[is_fall] == 0
    others = np.flatnonzero(~is_fall)
    for _ in range(rounds):
        scores = learner.fit(rows[kept], labels[kept], seed).scores(rows)
        kept[others[np.argsort(-scores[others], kind="stable")[:count]]] = True
        kept[is_fall] = _rank_in_bag(scores, owner)[is_fall] == 0
    return kept


def _level_passed_by(scores: Floats, count: int) -> float:
    """Return a level that at most `count` of the scores pass, midway between two of them."""
    if np.isnan(scores).any():
        raise FallgraphError(
            "--false-alarms needs a model that was fitted without each wearer of the hours, and "
            "too few people are left for one. Add falls and other activities of more people."
        )
    if count >= len(scores):
        return float(scores.min(initial=0.0))
    highest = np.sort(scores)[::-1]
    above = highest[highest > highest[count] + TIED_SCORES]
    return float((highest[count] + above[-1]) / 2 if len(above) else highest[count] + TIED_SCORES)


def _equal_error_level(scores: Floats, is_fall: NDArray[np.bool_]) -> float:
    """Return the level, midway between two scores, that best balances the two error rates."""
    falls, others = (np.sort(scores[side & ~np.isnan(scores)]) for side in (is_fall, ~is_fall))
    distinct = np.unique(scores[np.isfinite(scores)].round(6))
    if not len(falls) or not len(others) or len(distinct) < 2:
        return 0.0
    levels = (distinct[1:] + distinct[:-1]) / 2
    # No level catches a fall that the model is not asked about, so such falls must not lower it.
    missed = np.searchsorted(falls[np.isfinite(falls)], levels) / len(falls)
    false = 1 - np.searchsorted(others, levels) / len(others)
    return float(levels[np.maximum(missed, false).argmin()])


def _linear_scores(
    rows: Floats, is_fall: NDArray[np.bool_], owner: NDArray[np.int64], seed: int
) -> Floats:
    """Score how much each row is like those of fall trials and unlike those of the others."""
    weights = 1 / np.bincount(owner)[owner]
    weights *= class_weights(is_fall[np.unique(owner, return_index=True)[1]] * 1)[is_fall * 1]
    # Linear, so that the score goes on rising toward the clearest row and does not level off.
    standard = sklearn("preprocessing").StandardScaler().fit_transform(rows).clip(-4, 4)
    linear = sklearn("linear_model").LogisticRegression(max_iter=1000, random_state=seed)
    return np.asarray(linear.fit(standard, is_fall, weights).decision_function(standard))


def _rank_in_bag(scores: Floats, owner: NDArray[np.int64]) -> NDArray[np.int64]:
    rank = np.empty(len(scores), int)
    rank[np.lexsort((-scores, owner))] = np.arange(len(scores)) - np.searchsorted(owner, owner)
    return rank
