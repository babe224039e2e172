"""An evaluation as a notebook shows it."""

from collections.abc import Sequence
from html import escape

from fallgraph.evaluation.scoring.scores import Score, dataset_title
from fallgraph.evaluation.scoring.text import label, notes_of, stage_label, with_interval
from fallgraph.recordings.table_output import printable

MEASURES = {
    "sensitivity": "sensitivity %",
    "specificity": "specificity %",
    "balanced_accuracy": "balanced accuracy %",
    "false_alarms_per_day": "false alarms a day",
}


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(printable(str(text)))}</{name}>"


def _table(scores: Sequence[Score]) -> str:
    # A rate from trials means little, and has no room here for its caution.
    timed = any(score.counts.continuous_s for score in scores)
    measures = [name for name in MEASURES if timed or name != "false_alarms_per_day"]
    with_lead = any(score.lead_ms for score in scores)
    heads = ["graph", "tp", "fn", "tn", "fp", *map(MEASURES.get, measures)]
    rows = ["".join(_tag("th", head) for head in heads + ["median lead ms"] * with_lead)]
    for s in (score for score in scores if score.outcomes):
        cells = [label(s, s.graph.name, stage_label(s)), s.tp, s.fn, s.tn, s.fp]
        cells += [with_interval(s, name) for name in measures]
        cells += [f"{s.lead_ms['median']:.0f}" if s.lead_ms else "-"] * with_lead
        rows.append("".join(_tag("td", cell) for cell in cells))
    title = f"{dataset_title(scores[0].dataset)}, with 95 % intervals over people"
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    notes = "".join(_tag("li", note) for note in notes_of(scores))
    return f"<table>{_tag('caption', title)}{body}</table>" + (f"<ul>{notes}</ul>" if notes else "")


def evaluation_html(by_dataset: Sequence[Sequence[Score]]) -> str:
    return "".join(map(_table, by_dataset))
