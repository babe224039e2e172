"""This module turns a study's annotations into its falls, its ignored time and its activities."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase

from fallgraph.evaluation.execution.annotation_cache import AnnotationStore, ReadAnnotations
from fallgraph.evaluation.execution.batches import why_unreadable
from fallgraph.evaluation.scoring.labels import UNLABELLED, AnnotatedTrial, Labels
from fallgraph.evaluation.scoring.spans import complement, covers, union, without_overlaps
from fallgraph.recordings.annotations import Annotation
from fallgraph.recordings.datasets import DATASETS, Dataset, Trial
from fallgraph.recordings.datasets.edited import LISTED_TIER, EditedAnnotations
from fallgraph.recordings.errors import FallgraphError, nearest

FALL = "fall"
MOST_TEXTS = 20  # in one message


@dataclass(frozen=True)
class LabelRule:
    """Which annotations count, as patterns with wildcards in any letter case."""

    falls: tuple[str, ...] = ()  # by default, the text "fall"
    ignore: tuple[str, ...] = ()
    tiers: tuple[str, ...] = ()  # by default, all
    wants_falls: bool = True  # false where states are scored, so that no fall is no news
    must_match: bool = True  # false where patterns that match nothing need only a notice


DEFAULT_LABELS = LabelRule()


def with_labels(datasets: Sequence[Dataset], rule: LabelRule, cache: bool) -> list[Dataset]:
    """Read the annotations of each trial that has any. One that fails is left out with its cause.

    Trials that were labelled before keep their labels, unless the rule says something.
    """
    is_given = bool(rule.falls or rule.ignore or rule.tiers)
    read = [_read(dataset, is_given, cache) for dataset in datasets]
    if is_given and rule.must_match and not any(read):
        raise FallgraphError(
            "--falls, --ignore and --tier choose among annotations, and these data have none. "
            "Name each recording's file of them in the manifest's column `annotations`."
        )
    found = [each for own in read for each in own.values() if isinstance(each, ReadAnnotations)]
    # Where nothing could be read, that is the error to report.
    texts = _choose_texts(found, rule if found else DEFAULT_LABELS)
    return [
        _labelled(dataset, own, texts, rule) if own else dataset
        for dataset, own in zip(datasets, read, strict=True)
    ]


@dataclass(frozen=True)
class _Texts:
    """The tiers and texts of a study that a rule's patterns match."""

    tiers: set[str]
    counts: Counter[str]  # of every text in those tiers
    falls: set[str]
    ignored: set[str]
    notices: list[str]  # of the patterns that match nothing


def _choose_texts(found: Sequence[ReadAnnotations], rule: LabelRule) -> _Texts:
    everything = [annotation for each in found for annotation in each.annotations]
    tiers = _tiers({annotation.tier for annotation in everything}, rule.tiers)
    counts = Counter(each.text for each in everything if each.tier in tiers)
    falls, no_falls = _matching(counts, rule.falls or [FALL])
    ignored, no_ignored = _matching({*counts, UNLABELLED}, rule.ignore)
    unmatched = {"--falls": no_falls if rule.falls else [], "--ignore": no_ignored}
    notices = [
        f"No annotation matches {flag} {_quoted(patterns)}. {text_listing(counts)}"
        for flag, patterns in unmatched.items()
        if patterns
    ]
    if rule.falls and rule.must_match and not falls:
        raise FallgraphError(notices[0])
    if both := falls & ignored:
        raise FallgraphError(f"--ignore takes in the falls {_quoted(sorted(both))}. Narrow it.")
    return _Texts(tiers, counts, falls, ignored, notices)


def _read(dataset: Dataset, again: bool, cache: bool) -> dict[str, ReadAnnotations | str]:
    """Return each annotated trial's annotations, or why they cannot be read."""
    wanted = [
        t
        for t in dataset.trials
        if t.annotation_files and (again or not isinstance(t, AnnotatedTrial))
    ]
    found: dict[str, ReadAnnotations | str] = {}
    store = AnnotationStore(dataset, cache and bool(wanted))
    for trial in wanted:
        try:
            found[trial.name] = store.read(trial)
        except Exception as error:
            found[trial.name] = why_unreadable(error)
    return found


def _matching(known: Collection[str], given: Iterable[str]) -> tuple[set[str], list[str]]:
    """Return the texts that some patterns match, and the patterns that match none."""
    folded = {text.strip().casefold() for text in known}
    matched: set[str] = set()
    unmatched = []
    for patterns in given:  # a text may itself hold a comma or a bracket
        for pattern in [patterns] if patterns.casefold() in folded else patterns.split(","):
            wanted = pattern.strip().casefold()
            own = {
                t
                for t in known
                if (text := t.strip().casefold()) == wanted or fnmatchcase(text, wanted)
            }
            matched |= own
            unmatched += [] if own else [pattern.strip()]
    return matched, unmatched


def _tiers(known: set[str], given: Sequence[str]) -> set[str]:
    tiers, unmatched = _matching(known, given)
    if unmatched:
        named = known - {""}
        hint = nearest(unmatched[0], named) if named else "These annotations have no tiers."
        raise FallgraphError(f"There is no tier '{unmatched[0]}'. {hint}")
    return tiers if given else known


def falls_among(texts: Collection[str], rule: LabelRule) -> list[str]:
    return sorted(_matching(texts, rule.falls or [FALL])[0])


def tiers_among(known: Collection[str], rule: LabelRule) -> list[str]:
    """Return the tiers that count, or else one whose annotations would."""
    if not rule.tiers:
        return sorted({"", *known})
    return sorted(_matching(known, rule.tiers)[0]) or [rule.tiers[0].split(",")[0].strip()]


def _fall_notices(trials: Sequence[Trial], texts: _Texts) -> list[str]:
    """Warn if the study's falls may go by other texts than those that were taken."""
    if not texts.falls and not any(trial.is_fall for trial in trials):
        return [
            "No annotation is a fall, so every alarm here is false. If some texts are falls, name "
            f"them with --falls. {text_listing(texts.counts)}"
        ]
    others = texts.counts.keys() - texts.falls - texts.ignored
    if alike := sorted(text for text in others if FALL in text.casefold()):
        return [f"{_quoted(alike)} count as activities. If they are falls, add them to --falls."]
    return []


def _quoted(texts: Sequence[str]) -> str:
    return ", ".join(f"'{text[:60]}'" for text in texts[:MOST_TEXTS])


def text_listing(texts: Counter[str]) -> str:
    """Say which texts the annotations have, and how often."""
    if not texts:
        return "The annotation files are empty."
    listed = ", ".join(f"'{text[:60]}' ({count})" for text, count in texts.most_common(MOST_TEXTS))
    more = f", and {len(texts) - MOST_TEXTS} more" * (len(texts) > MOST_TEXTS)
    return f"The texts are {listed}{more}."


def _labelled(
    dataset: Dataset, read: dict[str, ReadAnnotations | str], texts: _Texts, rule: LabelRule
) -> Dataset:
    trials, left_out, said = [], list(dataset.left_out), [*dataset.notices, *texts.notices]
    watched = list(dataset.manifest_files)  # so that mending a file that failed is noticed
    for trial in dataset.trials:
        own = read.get(trial.name)
        if isinstance(own, str):
            left_out.append((trial.name, own))
            watched += trial.annotation_files
            continue
        if own:
            trial, about = _annotated(trial, own, texts)
            said += [f"{trial.name}: {notice}" for notice in (*own.notices, *about)]
        trials.append(trial)
    if rule.wants_falls and dataset.name not in DATASETS:  # HAPT is known to have none
        said += _fall_notices(trials, texts)
    if not trials:
        raise FallgraphError(f"No trial could be scored. {': '.join(left_out[-1])}")
    return replace(
        dataset,
        trials=tuple(trials),
        left_out=tuple(left_out),
        manifest_files=tuple(watched),
        notices=tuple(dict.fromkeys(said)),
    )


def _annotated(trial: Trial, read: ReadAnnotations, texts: _Texts) -> tuple[Trial, list[str]]:
    """Return the trial with its labels, and what should be said about them."""
    chosen = tuple(each for each in read.annotations if each.tier in texts.tiers)
    ignored = [(each.start_s, each.end_s) for each in chosen if each.text in texts.ignored]
    if UNLABELLED in texts.ignored:
        ignored += complement((each.start_s, each.end_s) for each in chosen)
    ignored = union(ignored)
    marked = [each for each in chosen if each.text in texts.falls]
    is_fall = trial.is_fall
    if isinstance(source := trial.annotation_source, EditedAnnotations):
        # The falls that the data set listed are annotations now, and count under any rule.
        listed = [a for a in read.annotations if (a.text, a.tier) == (FALL, LISTED_TIER)]
        marked = [*dict.fromkeys([*marked, *listed])]
        is_fall = bool(marked) or source.keeps_fall
    listed_s = trial.listed_times_s if isinstance(trial, AnnotatedTrial) else trial.fall_times_s
    marked += [Annotation(time_s, time_s, FALL) for time_s in listed_s]
    kept = [each for each in marked if not covers(ignored, each.start_s, each.end_s)]
    falls: list[Annotation] = []
    peaks: list[tuple[float, float]] = []
    for each in sorted(kept, key=lambda each: (each.start_s, each.end_s)):
        peak = read.peaks.get(each, (0.0, each.start_s))
        if falls and each.start_s <= falls[-1].end_s:
            earlier, peak = falls.pop(), max(peak, peaks.pop())
            each = Annotation(
                earlier.start_s, max(earlier.end_s, each.end_s), earlier.text, earlier.tier
            )
        falls.append(each)
        peaks.append(peak)
    notices = [f"{len(marked) - len(kept)} fall(s) lie in ignored time."] * (
        len(kept) < len(marked)
    )
    notices += ["Falls that overlap count as one."] * (len(falls) < len(kept))
    if not chosen and trial.continuous:
        notices.append("It has no annotations, or none in these tiers.")
    if falls and not (trial.continuous or is_fall):
        notices.append("Its annotations hold a fall, but its `label` says none, and that counts.")
        falls, peaks = [], []
    others = (
        each for each in chosen if each.text not in texts.falls and each.text not in texts.ignored
    )
    labels = Labels(
        tuple(falls), tuple(ignored), tuple(without_overlaps(others)), chosen, read.first_sample_s
    )
    values = {each.name: getattr(trial, each.name) for each in fields(Trial)}
    values["fall_times_s"] = tuple(time_s for _, time_s in peaks)
    values["is_fall"] = bool(falls) if trial.continuous else is_fall
    return AnnotatedTrial(**values, labels=labels, listed_times_s=listed_s), notices
