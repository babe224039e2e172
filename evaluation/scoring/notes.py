"""The caveats that stand under a score's figures."""

from collections.abc import Collection, Sequence

from fallgraph.evaluation.scoring.events import MISS, events_of
from fallgraph.evaluation.scoring.lead import FALLING, MOST_LEAD_S, needs_peak
from fallgraph.evaluation.scoring.notices import like_notices
from fallgraph.evaluation.scoring.outcomes import AlarmRule, Outcome
from fallgraph.recordings.datasets import Trial

MAX_RUN_NOTICES = 5
# Between the shares of the falls and of the other trials that are left out.
LOPSIDED_SHARE, LOPSIDED_RATIO = 0.05, 1.5
C_DIFFERS = "The C does not give Python's events."
SIMULATED = "Simulated data test a detector's logic. They do not measure its accuracy on people."


def exported_c_notes(outcomes: Sequence[Outcome], precision: str | None) -> list[str]:
    """Say how often the exported C agreed with Python, if it was the C that was scored."""
    if not precision:
        return []
    differing = [o.trial.name for o in outcomes if C_DIFFERS in o.result.notices]
    return [
        f"The exported C was scored, in {precision} precision. It gives Python's events, "
        f"within 0.1 s, in {len(outcomes) - len(differing)} of {len(outcomes)} "
        "recordings." + (f" The first that differs is {differing[0]}." if differing else "")
    ]


def lead_notes(outcomes: Sequence[Outcome], stage: AlarmRule) -> list[str]:
    """Say how a detector that decides before the impact was scored."""
    if not (stage.is_pre_impact and any(o.counts.tp + o.counts.fn for o in outcomes)):
        return []
    notes = [
        f"A fall is caught only if '{FALLING}' is decided {1000 * stage.least_lead_s:g} to "
        f"{1000 * MOST_LEAD_S:g} ms before its impact."
    ]
    if unlabelled := sum(needs_peak(outcome.trial) for outcome in outcomes):
        notes.append(
            f"The data set labels no impact in {unlabelled} fall(s), so the highest peak of the "
            "acceleration is taken as the impact."
        )
    if alarmed := [o for o in outcomes if o.missed and o.alarms and not o.trial.continuous]:
        late = sum(o.alarms[-1].decided_s > o.missed_s[0] - MOST_LEAD_S for o in alarmed)
        notes.append(
            f"Of the misses, {late} had an alarm too late and {len(alarmed) - late} too early."
        )
    return notes


def pending_notes(outcomes: Sequence[Outcome]) -> list[str]:
    """Say how many recordings ended before an alarm was decided."""
    if not (count := sum(outcome.is_undecided for outcome in outcomes)):
        return []
    missed = sum(outcome.missed and bool(outcome.pending) for outcome in outcomes)
    return [
        f"{count} recording(s), {missed} of them with a missed fall, ended with an "
        "alarm under way. Such pending alarms count as none."
    ]


def misplaced_label_notes(outcomes: Sequence[Outcome]) -> list[str]:
    """Point out the misses that have a false alarm beside them."""
    events = (e for o in outcomes if o.missed and o.false_alarms for e in events_of(o))
    if not (paired := [e for e in events if e.outcome == MISS and e.beside_s is not None]):
        return []
    return [
        f"{len(paired)} missed fall(s) have a false alarm beside them, and count as both. In "
        f"{paired[0].recording}, {paired[0].cause}. --by event lists them."
    ]


def left_out_notes(trials: Sequence[Trial], left_out: Collection[str]) -> list[str]:
    """Warn if far more falls than other trials are left out, or far fewer."""
    falls, others = (
        [t.name in left_out for t in trials if t.is_fall == side and not t.continuous]
        for side in (True, False)
    )
    if not (falls and others):
        return []
    least, most = sorted(sum(lost) / len(lost) for lost in (falls, others))
    if most - least <= LOPSIDED_SHARE or most < LOPSIDED_RATIO * least:
        return []
    return [
        f"What is left out is lopsided: {sum(falls)} of {len(falls)} falls, but {sum(others)} of "
        f"{len(others)} other trials. That skews these figures, so mend the cause first."
    ]


def run_notes(outcomes: Sequence[Outcome]) -> list[str]:
    """Return the commonest notices of the runs, each once."""
    said = ((o.trial.name, text) for o in outcomes for text in o.result.notices)
    groups = like_notices((name, text) for name, text in said if text != C_DIFFERS)
    notes = []
    for group in groups[:MAX_RUN_NOTICES]:
        name, text = next(iter(group.items()))
        if len(set(group.values())) > 1:
            notes.append(f"In {len(group)} recordings, such as {name}: {text}")
        else:
            everywhere = len(group) == len(outcomes)
            notes.append(text if everywhere else f"In {len(group)} recording(s): {text}")
    if (more := len(groups) - MAX_RUN_NOTICES) > 0:
        notes.append(f"{more} more notice(s) are in the table of trials (--by trial -o x.csv).")
    return notes
