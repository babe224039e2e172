"""Scoring against annotations: falls as intervals, ignored time, activities and each event."""

import json

import numpy as np
import polars as pl
import pytest
from made_up import RATE_HZ, SPIKE, counts, recording, samples, write
from made_up_study import SECONDS, STUDY, command, write_labels, write_study
from timescoring.annotations import Annotation as Mask
from timescoring.scoring import EventScoring

import fallgraph as fg
from fallgraph.evaluation.execution import annotation_cache
from fallgraph.evaluation.scoring import spans
from fallgraph.evaluation.scoring.labels import AnnotatedTrial, Labels
from fallgraph.evaluation.training.examples import bags_of
from fallgraph.evaluation.training.learners import Learner
from fallgraph.nodes.models import Class
from fallgraph.recordings.annotations import Annotation

RULE = {"falls": "fall,trip", "ignore": "off body"}


@pytest.fixture
def graph(tmp_path):
    return write(tmp_path, SPIKE)


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study")


def score_of(graph, study, **options):
    return fg.evaluate(graph, study, jobs=1, **options).results[0]


def test_falls_and_ignored_time_are_chosen_by_their_text(graph, study):
    plain, chosen = score_of(graph, study), score_of(graph, study, **RULE)
    assert (plain.tp, plain.fn, plain.false_alarms, plain.hours) == (2, 2, 4, 900 / 3600)
    assert (chosen.tp, chosen.fn, chosen.false_alarms, chosen.hours) == (3, 2, 2, 870 / 3600)
    assert plain.data_fingerprint != chosen.data_fingerprint
    found = {g.name: (g.counts.continuous_s, g.counts.unmatched) for g in chosen.by_activity}
    assert found == {
        "walking": (250, 0),
        "jumping": (60, 1),
        "unlabelled": (560, 1),
        **dict.fromkeys(["Fall", "fall", "trip"], (0, 0)),
    }
    assert score_of(graph, study, ignore="unlabelled").hours == pytest.approx(349 / 3600)


def test_a_gap_inside_ignored_time_is_taken_off_the_hours_once(graph, tmp_path):
    def with_gap(spikes):
        values = samples(spikes, SECONDS)
        values[180 * RATE_HZ : 220 * RATE_HZ] = values[: 5 * RATE_HZ] = np.nan
        return values

    study = write_study(tmp_path / "study", {"a": STUDY["a"]}, with_gap)
    assert 3600 * score_of(graph, study, ignore="off body").hours == pytest.approx(245, abs=0.2)


@pytest.mark.parametrize("seed", range(12))
def test_the_counts_are_those_of_timescoring(graph, seed):
    """The rules coincide while no alarm is near two falls, and none lies on a window's edge."""
    random = np.random.default_rng(seed)
    starts_s = 60 * random.choice(np.arange(1, 29), 9, replace=False) + random.integers(0, 20, 9)
    falls = [Annotation(s, s + random.integers(1, 9), "fall") for s in sorted(starts_s.tolist())]
    alarms_s = sorted(2 * random.choice(900, 40, replace=False) + 0.5)
    loaded = recording(dict.fromkeys(alarms_s, 5), 1800)
    times_s = tuple(fall.start_s for fall in falls)
    trial = AnnotatedTrial(
        "t", "P", "", "", True, lambda: loaded, (), True, times_s, labels=Labels(tuple(falls))
    )
    ours = score_of(graph, [trial], tolerance_s=7)
    theirs = EventScoring(
        Mask([(fall.start_s, fall.end_s) for fall in falls], 10, 18_000),
        Mask([(time_s, time_s + 0.1) for time_s in alarms_s], 10, 18_000),
        EventScoring.Parameters(7, 7, 0, 1e9, 0),
    )
    assert (ours.tp, ours.tp + ours.fn, ours.false_alarms) == (theirs.tp, theirs.refTrue, theirs.fp)
    assert ours.false_alarms_per_hour == pytest.approx(theirs.fpRate / 24)


@pytest.mark.parametrize("seed", range(5))
def test_spans_behave_as_sets_of_moments(seed):
    random, moments = np.random.default_rng(seed), np.arange(60) + 0.5
    first, second = ([tuple(sorted(random.integers(0, 60, 2))) for _ in range(3)] for _ in "ab")

    def mask(own):
        return np.array([any(a <= t <= b for a, b in own) for t in moments])

    assert (spans.inside(moments, spans.union(first)) == mask(first)).all()
    assert (mask(spans.complement(first)) == ~mask(first)).all()
    assert spans.length_s(spans.intersection(first, second)) == (mask(first) & mask(second)).sum()
    named = [Annotation(a, b, str(b - a)) for a, b in first + second]
    for part in spans.without_overlaps(named):
        for t in moments[mask([(part.start_s, part.end_s)])]:
            assert int(part.text) == min(b - a for a, b in first + second if a <= t <= b)


def test_every_event_is_listed_with_its_time_activity_and_cause(graph, study, tmp_path):
    flags = ("--falls", "fall,trip", "--ignore", "off*", "--by", "event", "--no-curve")
    outputs = ("-o", tmp_path / "e.csv", "-o", tmp_path / "e.json")
    text = command("evaluate", graph, "--data", study, *flags, *outputs)
    table = pl.read_csv(tmp_path / "e.csv")
    assert table.select("subject", "outcome", "time_s", "activity").rows() == [
        ("A", "hit", 20, "Fall"),
        ("A", "false_alarm", 130, "jumping"),
        ("B", "miss", 49, "fall"),
        ("B", "hit", 200, "fall"),
        ("C", "false_alarm", 100, "unlabelled"),
        ("C", "miss", 125, "fall"),
        ("C", "hit", 280, "trip"),
    ]
    causes = table["cause"].to_list()
    assert "over passed by 0.2 g" in causes[1] and "over failed by 0.5 g" in causes[2]
    assert causes[4] == causes[5] and "label may be late" in causes[4]
    assert text.count("miss + false alarm") == 1 and text.count("false alarm  ") == 2
    saved = json.loads((tmp_path / "e.json").read_text())["results"][0]["events"]
    assert [event["cause"] for event in saved] == causes
    assert [event.cause for event in fg.evaluate(graph, study, **RULE).events()] == causes


def test_the_report_shows_a_late_label_and_its_alarm_as_one_finding(graph, study, tmp_path):
    fg.write_report(fg.evaluate(graph, study, subjects="C", **RULE), tmp_path / "r.html")
    (case,) = (tmp_path / "r.html").read_text().split('<details class="case"')[1:]
    assert "the label may be late" in case and "failed" not in case.partition("</details>")[0]
    assert all(part in case for part in ("label-line", "moment-line", 'class="annotated"'))


def test_why_explains_the_moment_that_is_asked_about(graph, study):
    asked = ("run", graph, study / "a.csv", "--up", "z", "--why", "--at")
    assert "failed by 0.1 g" in command(*asked, "261s") and "passed" not in command(*asked, "261s")
    assert command(*asked, "130").count("over passed by") == 2
    with pytest.raises(fg.FallgraphError, match="lasts from 0 to 300 s"):
        command(*asked, "6min")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"falls": "tumble"}, r"matches --falls 'tumble'.*'fall' \(3\), 'walking' \(2\)"),
        ({"tier": "video"}, "There is no tier 'video'"),
        ({"ignore": "f*"}, "takes in the falls"),
    ],
)
def test_a_choice_that_fits_no_annotation_is_refused(graph, study, options, message):
    with pytest.raises(fg.FallgraphError, match=message):
        score_of(graph, study, **options)


def test_doubtful_labels_are_said_aloud(graph, study):
    write_labels(
        study / "a_events.tsv", [(18, 23, "fall"), (19, 25, "fall"), (99, 99, "near fall")]
    )
    write_labels(study / "b_events.tsv", [(49_000, 52_000, "fall")])
    score = score_of(graph, study, ignore="of body")
    notes = " ".join(score.as_json()["notes"])
    assert (score.tp, score.fn) == (1, 1) and [entry.name for entry in score.left_out] == ["b.csv"]
    assert all(
        part in notes for part in ("count as one", "'near fall' count as", "--ignore 'of body'")
    )


def test_a_warm_run_reads_no_recording_and_an_edited_label_counts(graph, study, monkeypatch):
    assert score_of(graph, study).tp == 2
    with monkeypatch.context() as patch:
        patch.setattr(annotation_cache, "load_trial", None)
        assert score_of(graph, study).tp == 2
    write_labels(study / "c_events.tsv", [(99, 102, "fall")])
    assert score_of(graph, study).tp == 3


def test_features_carry_the_activity_and_leave_out_ignored_time(graph, study):
    table = fg.features(graph, study, "size", when="over", **RULE)
    assert table.select("time_s", "activity", "is_fall").rows() == [
        (20, "Fall", True),
        (130, "jumping", False),
        (200, "fall", True),
        (100, "unlabelled", False),
        (280, "trip", True),
    ]


def test_training_takes_each_class_from_the_annotations(graph, study):
    trial = score_of(graph, study, **RULE).dataset.trials[0]
    classes = [Class("walk", False, ("walking",)), Class("jump", False, ("jumping",))]
    learner = Learner("", [*classes, Class("fall", True)], None, "score")
    times_s = np.array([1.0, 22, 30, 90, 105, 180, 250])
    bags = bags_of(learner, trial, times_s, times_s[:, None])
    found = [(bag.label, bag.rows[:, 0].tolist()) for bag in bags]
    assert found == [(2, [22]), (0, [1]), (0, [90]), (1, [105])]
    learner = Learner("", [Class("other", False), Class("fall", True)], None, "score")
    others = [
        b.rows[0, 0] for b in bags_of(learner, trial, times_s, times_s[:, None]) if not b.label
    ]
    assert others == [1, 90, 105, 250]


def test_tuning_counts_as_evaluate_does(graph, tmp_path):
    labels = [(19, 22, "trip"), (100, 110, "off body")]
    rows = {name: ({20: 3.6, 105: 5.5, 200: 2.6}, labels) for name in "abc"}
    tuning = fg.tune(graph, write_study(tmp_path / "s", rows), budget=20, **RULE)
    assert 2.6 <= float(tuning.values["level"].split()[0]) < 3.6
    assert counts(tuning.held_out[0]) == (3, 0, 0, 0) and tuning.held_out[0].false_alarms == 0


def test_a_plot_shows_the_annotations(graph):
    labels = [Annotation(1, 3, "fall"), Annotation(50, 60, "later")]
    figure = fg.plot_run(graph, recording({2: 4}, 70), between_s=(0, 5), annotations=labels)
    texts = [label.get_text() for axes in figure.axes for label in axes.get_yticklabels()]
    assert texts.count("fall") == 2 and "later" not in texts


def test_a_tier_keeps_one_raters_falls(graph, study):
    for name in STUDY:
        rows = "start (s),end (s),label,tier\n18,23,fall,Ann\n" + "129,131,fall,Bo\n" * (
            name == "a"
        )
        (study / f"{name}_events.tsv").unlink()
        (study / f"{name}_labels.csv").write_text(rows)
    manifest = study / "manifest.csv"
    manifest.write_text(manifest.read_text().replace("_events.tsv", "_labels.csv"))
    both, one = score_of(graph, study), score_of(graph, study, tier="bo")
    assert (both.tp, both.fn, one.tp, one.fn) == (2, 2, 1, 0)
    assert "b.csv: It has no annotations, or none in these tiers." in one.dataset.notices


def test_a_study_with_no_fall_lists_its_texts(graph, study):
    for name in STUDY:
        write_labels(study / f"{name}_events.tsv", [(18, 23, "Sturz")])
    assert (
        "name them with --falls. The texts are 'Sturz' (3)."
        in score_of(graph, study).as_json()["notes"][0]
    )
