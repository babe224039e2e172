"""Scores as plain text for a terminal."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fallgraph.evaluation.energy.power import TABLE_HEADS, table_rows
from fallgraph.evaluation.scoring.compare import RISK, PairedTest
from fallgraph.evaluation.scoring.events import FALSE_ALARM, HIT, MISS, ScoredEvent
from fallgraph.evaluation.scoring.groups import Group
from fallgraph.evaluation.scoring.intervals import Interval, interval
from fallgraph.evaluation.scoring.metrics import RATES, WAKING_HOURS, ConfusionCounts, total
from fallgraph.evaluation.scoring.notices import counted, like_notices
from fallgraph.evaluation.scoring.outcomes import FINAL
from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.recordings.table_output import format_table, printable

WIDTH = 100
NAMED_LEFT_OUT = 5
MOST_EVENTS = 200  # of one score in the terminal


def paragraph(text: str) -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def figure(name: str, value: float | None) -> str:
    """Format a measure: a rate as it is, and a share in per cent."""
    if value is None:
        return "-"
    if name in RATES:
        return f"{value:.{2 if abs(value) < 100 else 0}f}"
    # One missed fall in 5,000 must not read as none.
    return f"{min(100 * value, 99.9) if value < 1 else 100 * value:.1f}"


def with_interval(score: Score, name: str) -> str:
    return bracketed(name, getattr(score, name), score.interval(name))


def bracketed(name: str, value: float | None, ends: Interval | None) -> str:
    """Format a measure, with its interval in brackets."""
    shown = "-".join(figure(name, end) for end in ends or ())
    return figure(name, value) + (f" ({shown})" if shown else "")


def _kinds_label(kinds: Sequence[str]) -> str:
    return "" if tuple(kinds) == (FINAL,) else "+".join(kinds)


def stage_label(score: Score, continuous: bool = False) -> str:
    """Name the events that were scored, unless that was simply the final alarm."""
    stage = score.stage
    if continuous or stage.trials == stage.continuous:
        return _kinds_label(stage.continuous)
    used = {stage.of(outcome.trial) for outcome in score.outcomes}
    return _kinds_label(stage.trials) + (" if short" if len(used) > 1 else "")


def label(score: Score, name: str, stage: str) -> str:
    """Return the graph's name, with the caveats that must stand beside its figures."""
    in_c = f"{score.c_precision} C" if score.c_precision else ""
    marks = (in_c, stage, "fitted on these people" if score.fitted_subjects else "")
    return name + "".join(f" [{mark}]" for mark in marks if mark)


def score_tables(
    scores: Sequence[Score], names: Sequence[str] = (), brief: bool = False
) -> Iterator[str]:
    """Yield the tables of some scores on one data set. `brief` keeps only the main ones."""
    named = list(zip(scores, names or [score.graph.name for score in scores], strict=True))
    rows = [(label(score, name, stage_label(score)), score) for score, name in named]
    if any(score.tp + score.fn + score.tn + score.fp for score in scores):
        main = ("sensitivity", "specificity")
        yield format_table(
            [("graph", "tp", "fn", "tn", "fp", "sensitivity %", "specificity %")]
            + [(n, s.tp, s.fn, s.tn, s.fp, *(with_interval(s, m) for m in main)) for n, s in rows]
        )
    if not brief and any(score.f1 is not None for score in scores):
        more = ("balanced_accuracy", "accuracy", "precision", "f1")
        yield format_table(
            [("graph", "balanced acc. %", "accuracy %", "precision %", "F1 %")]
            + [(name, *(with_interval(score, m) for m in more)) for name, score in rows]
        )
    if timed := [
        (label(s, name, stage_label(s, s.counts.continuous_s > 0)), s)
        for s, name in named
        if s.hours and (s.counts.continuous_s or not brief)
    ]:
        what = timed[0][1].hours_of
        caution = "" if timed[0][1].counts.continuous_s else ", which are far busier than a day"
        yield f"False alarms in the {what}{caution}:\n" + format_table(
            [("graph", "alarms", "hours", "an hour", f"a {WAKING_HOURS} h day")]
            + [
                (name, s.false_alarms, f"{s.hours:.2f}", *(with_interval(s, m) for m in RATES))
                for name, s in timed
            ]
        )
    if delays := [
        (label(s, name, _kinds_label(s.delay_events)), delay_s)
        for s, name in named
        if not brief and (delay_s := s.delay_s)
    ]:
        yield "From the fall to the alarm:\n" + format_table(
            [("graph", "median s", "longest s")]
            + [(name, f"{d['median']:.1f}", f"{d['max']:.1f}") for name, d in delays]
        )
    if leads := [(label(s, name, ""), lead_ms) for s, name in named if (lead_ms := s.lead_ms)]:
        yield (
            "Lead time, from the decision to the impact, of the falls that were caught:\n"
            + format_table(
                [("graph", "median ms", "shortest ms", "longest ms")]
                + [(name, *(f"{ms:.0f}" for ms in lead.values())) for name, lead in leads]
            )
        )
    if powers := [
        (score.graph.name, *row)
        for score in scores
        if not brief and score.energy and score.parts
        for row in table_rows(score.energy, score.parts)
    ]:
        heading = "Modelled power, without computing, radio or self-discharge:\n"
        yield heading + format_table([("graph", *TABLE_HEADS), *powers], 2)


def pooled_text(named: Mapping[str, Sequence[Score]]) -> str:
    """Pool the figures of several data sets, such as falls from some and hours from others."""
    pooled = {name: total(score.counts for score in scores) for name, scores in named.items()}
    heads = {"sensitivity": "sensitivity %", "specificity": "specificity %"}
    if any(counts.continuous_s for counts in pooled.values()):
        heads["false_alarms_per_day"] = "false alarms a day, in continuous recordings"
    rows = [(n, *(figure(m, counts.measure(m)) for m in heads)) for n, counts in pooled.items()]
    return "All the data sets together:\n" + format_table([("graph", *heads.values()), *rows])


def all_hours_text(scores: Sequence[Score]) -> str:
    """Pool each graph's false alarms, if several data sets have continuous recordings."""
    by_name: dict[str, list[Score]] = {}
    for score in (score for score in scores if score.counts.continuous_s):
        by_name.setdefault(score.graph.name, []).append(score)
    if all(len(own) < 2 for own in by_name.values()):
        return ""
    rows = [("graph", "data sets", "alarms", "hours", f"a {WAKING_HOURS} h day")]
    for name, own in by_name.items():
        counts, marked = total(s.counts for s in own), max(own, key=lambda s: s.fitted_subjects)
        figures = (str(len(own)), str(counts.false_alarms), f"{counts.hours:.2f}")
        rows.append((label(marked, name, stage_label(marked, True)), *figures, daily_rate(own)))
    return "False alarms in all the continuous recordings:\n" + format_table(rows)


def daily_rate(scores: Sequence[Score]) -> str:
    """Format the daily false alarms of several data sets. A subject in two of them is one."""
    people: dict[str, list[ConfusionCounts]] = {}
    for group in (group for score in scores for group in score.by_subject):
        people.setdefault(group.name, []).append(group.counts)
    rate, counts = RATES[1], [total(own) for own in people.values()]
    return bracketed(rate, total(counts).measure(rate), interval(rate, np.array(counts, float)))


def _signed(value: float) -> str:
    """Format an end of an interval, so that it reads as zero only if it is zero."""
    return f"{value:+.1f}" if abs(value) >= 0.05 else f"{value:+.1g}" if value else "0.0"


def difference_text(name: str, value: float, ends: Interval | None) -> str:
    """Format a difference in a measure, with its interval."""
    scale = 1 if name in RATES else 100
    shown = " to ".join(_signed(scale * end) for end in ends or ())
    return f"{scale * value:+.1f}" + (f" ({shown})" if shown else "")


def _verdict(pair: PairedTest) -> tuple[str, ...]:
    return (
        pair.second.graph.name,
        "better" if pair.significant else "not shown to be better",
        difference_text(pair.measure, pair.difference, pair.interval),
        f"{pair.p_adjusted:.3f}" if pair.p_adjusted >= 0.001 else "<0.001",
    )


def adjustment_note(pairs: Sequence[PairedTest]) -> str:
    """Say how to read the paired tests on one data set."""
    rule = "A graph is called better where the 95 % interval lies clear of zero."
    if len(pairs) < 2:
        return rule
    return f"{rule} The intervals and p are both adjusted for {len(pairs)} pairs, by Holm's method."


def comparison_text(pairs: Sequence[PairedTest]) -> str:
    """Compare the graph that leads in most pairs with each of the others."""
    leaders = [pair.first for pair in pairs]
    best = max(leaders, key=leaders.count)
    own = [pair for pair in pairs if pair.first is best]
    measure = own[0].measure.replace("_", " ").replace("f1", "F1")
    verb = "leads" if all(pair.difference for pair in own) else "is joint first"
    heading = f"{printable(best.graph.name)} {verb} in {measure}. Paired by subject:\n"
    text = heading + format_table([("against", "it is", "difference", "p"), *map(_verdict, own)], 2)
    text += f"\n{paragraph(adjustment_note(pairs))}"
    people = len(best.by_subject)
    if len(pairs) * 2.0 ** (1 - people) >= RISK:  # the least p that the test can give
        text += f"\n{people} people are too few to show any difference in {len(pairs)} pair(s)."
    return text


def _group_cell(counts: ConfusionCounts, by_subject: bool) -> str:
    right, judged = counts.tp + counts.tn, sum(counts[:4])
    if by_subject:
        falls, others = (counts.tp, counts.tp + counts.fn), (counts.tn, counts.tn + counts.fp)
        parts = [f"{f'{a}/{b}' if b else '-':>7}" for a, b in (falls, others) if judged]
        rate = figure(RATES[1], counts.measure(RATES[1]))
        return " ".join([*parts, f"{counts.false_alarms:>4} {rate:>6}"])
    cell = f"{right}/{judged} {figure('accuracy', right / judged):>5} %" if judged else ""
    if not (counts.continuous_s or counts.unmatched):
        return cell
    hourly = figure(RATES[0], counts.measure(RATES[0]))
    timed = f"{counts.unmatched} false in {counts.hours:.3f} h, {hourly:>5} an hour"
    return f"{cell}, {timed}" if cell else timed


def _group_table(scores: Sequence[Score], by: str) -> str:
    by_subject = by == "subject"
    columns: list[dict[str, Group]] = [
        {group.name: group for group in (score.by_subject if by_subject else score.by_activity)}
        for score in scores
    ]
    groups = {name: group for column in columns for name, group in column.items()}
    rows = [(by, "hours" if by_subject else "", *(score.graph.name for score in scores))]
    for name, group in sorted(groups.items()):
        cells = [_group_cell(c[name].counts, by_subject) if name in c else "-" for c in columns]
        about = group.description if group.description != name else ""
        rows.append((name, f"{group.counts.hours:.2f}" if by_subject else about, *cells))
    heading = (
        "By subject: falls caught, other trials right, false alarms, and those a day:"
        if by_subject
        else "By activity, the falls that were caught, and the false alarms while it was under way:"
        if any(score.counts.continuous_s for score in scores)
        else "By activity, the trials that were right:"
    )
    return f"{heading}\n{format_table(rows, 2)}"


def event_table(events: Sequence[ScoredEvent], most: int, indent: str = "") -> str:
    """List events, with a miss and the false alarm beside it as one finding."""
    misses = {(e.recording, e.time_s) for e in events if e.outcome == MISS}
    rows = [
        (
            e.recording,
            e.subject,
            e.outcome.replace("_", " ")
            + " + false alarm" * (e.outcome == MISS and e.beside_s is not None),
            "" if e.time_s is None else f"{e.time_s:.2f} s",
            e.activity,
            e.cause or "",
        )
        for e in events
        if e.outcome == MISS or e.beside_s is None or (e.recording, e.beside_s) not in misses
    ]
    heads = ("recording", "subject", "outcome", "time", "activity", "cause")
    used = [k for k in range(len(heads)) if any(row[k] for row in rows[:most])]
    text = format_table(
        [[row[k] for k in used] for row in (heads, *rows[:most])], None, indent=indent
    )
    return text + f"\n{indent}... and {len(rows) - most} more, which --json lists." * (
        len(rows) > most
    )


def events_text(score: Score, events: Sequence[ScoredEvent]) -> str:
    """List a score's events: the misses first, then the false alarms, and then the hits."""
    ordered = sorted(events, key=lambda event: (MISS, FALSE_ALARM, HIT).index(event.outcome))
    title = printable(f"The events of {score.graph.name} on {dataset_title(score.dataset)}:")
    return f"{title}\n{event_table(ordered, MOST_EVENTS)}" if events else f"{title} none."


def _class_table(score: Score) -> str:
    names = sorted({name for group in score.by_activity for name in group.classes})
    rows = [(g.name, *(g.classes.get(name, 0) for name in names)) for g in score.by_activity]
    heading = f"The first class that {printable(score.graph.name)} gave each trial:\n"
    return heading + format_table([("activity", *names), *rows])


def _left_out_text(score: Score) -> Iterator[str]:
    left_out = score.left_out
    if left_out and not score.outcomes:
        yield f"All {len(left_out)} trial(s) are left out. The last: {left_out[-1].reason}"
        return
    if lacking := [entry.name for entry in left_out if entry.lacks_sensor]:
        more = ", ... (--json names all)" if len(lacking) > NAMED_LEFT_OUT else "."
        names = ", ".join(lacking[:NAMED_LEFT_OUT])
        yield f"{len(lacking)} trial(s) lack a needed sensor and are left out: {names}{more}"
    groups = like_notices((e.name, e.reason) for e in left_out if not e.lacks_sensor)
    for group in groups[:NAMED_LEFT_OUT]:
        name, reason = next(iter(group.items()))
        more = f" So are {len(group) - 1} more, for a like reason." if len(group) > 1 else ""
        yield f"{name} is left out: {reason}{more}"
    if (count := sum(map(len, groups))) > len(groups[:NAMED_LEFT_OUT]):
        yield f"In all, {count} unusable trials are left out. --json names them."


def notes_of(scores: Sequence[Score]) -> list[str]:
    """Return each note once, with the graphs that it is about unless it is about all."""
    about: dict[str, dict[str, None]] = {}
    for score in scores:
        for note in (*counted(score.dataset.notices), *score.notes, *_left_out_text(score)):
            about.setdefault(note, {})[score.graph.name] = None
    everyone = len({score.graph.name for score in scores})
    return [
        note if len(names) == everyone else f"{', '.join(names)}: {note}"
        for note, names in about.items()
    ]


def notes_text(scores: Sequence[Score]) -> str:
    return "\n".join(paragraph(f"* {note}") for note in notes_of(scores))


def scores_text(
    scores: Sequence[Score], pairs: Sequence[PairedTest], by: Sequence[str] = ()
) -> str:
    """Format the scores on one data set. `by` adds the tables by activity or by subject."""
    dataset, scored = scores[0].dataset, [score for score in scores if score.outcomes]
    people = len({trial.subject for trial in dataset.trials})
    who = f"{people} people. In brackets, 95 % intervals over people."
    who = who if people > 1 else "one person, which is too few for intervals."
    blocks = [paragraph(f"{dataset_title(dataset)}: {len(dataset.trials)} recordings of {who}")]
    blocks += score_tables(scored)
    blocks += [comparison_text(pairs)] if pairs else []
    blocks += [_group_table(scored, key) for key in ("activity", "subject") if key in by]
    if "activity" in by:
        blocks += [_class_table(s) for s in scored if any(g.classes for g in s.by_activity)]
    blocks.append(notes_text(scores))
    return "\n\n".join(block for block in blocks if block)
