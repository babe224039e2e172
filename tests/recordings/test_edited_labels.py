"""Edited labels lie beside a data set's own, and every reader of the data set takes them."""

import pytest
from made_up import SPIKE, write
from made_up_study import STUDY, write_labels, write_study

import fallgraph as fg
from fallgraph import Annotation
from fallgraph.recordings.datasets.edited import edit_labels, edited_source


def labels(folder, position=0):
    dataset = fg.open_dataset(folder)
    trial, notices = dataset.trials[position], []
    return list(edited_source(dataset, trial).read(trial.load(), notices)), notices


def edit(folder, remove=(), add=(), position=0):
    dataset = fg.open_dataset(folder)
    trial = dataset.trials[position]
    return edit_labels(dataset, trial, trial.load(), remove, add)


def test_an_edit_and_a_later_change_of_the_original_both_count(tmp_path):
    study = write_study(tmp_path / "study")
    walking, fall, _, off = labels(study)[0]
    new = Annotation(0.1 + 0.2, 1 / 3, " n/a ", "=x")
    assert edit(study, [walking], [new]) and edit(study, [walking], [new])
    write_labels(study / "a_events.tsv", [*STUDY["a"][1][:2], (170, 200, "off body"), (5, 5, "z")])
    wanted = [Annotation(0.3, 0.333333, "n/a", "=x"), Annotation(5, 5, "z"), fall, off]
    found, (notice,) = labels(study)
    assert found == wanted and "changed after" in notice
    assert edit(study, wanted)
    assert labels(study)[0] == []


@pytest.mark.parametrize("cells", ["fall,", "fall,20", "continuous,20"])
def test_a_fall_that_the_manifest_lists_can_be_moved_and_removed(tmp_path, cells):
    study, graph = write_study(tmp_path / "study"), write(tmp_path, SPIKE)
    rows = f"file,subject,up,label,fall_times\na.csv,A,z,{cells}\nb.csv,B,z,adl,\n"
    (study / "manifest.csv").write_text(rows)

    def caught(**options):
        return fg.evaluate(graph, study, jobs=1, **options).results[0].tp

    (listed,) = labels(study)[0]
    edit(study, add=[Annotation(250, 251, "trip")])
    assert caught() == 1 == caught(falls="trip")
    edit(study, [listed])
    assert caught() == 0
    edit(study, add=[Annotation(199, 201, "fall")], position=1)
    assert caught() == 1


def test_a_public_data_set_does_not_take_the_edits_for_strays(tmp_path):
    (tmp_path / "SA01").mkdir()
    (tmp_path / "SA01/D01_SA01_R01.txt").write_text("  0,-256,  0,0,0,0,0,-1024,0;\n" * 2000)
    edit(tmp_path, add=[Annotation(1, 2, "fall")])
    dataset = fg.open_dataset(tmp_path)
    assert dataset.left_out == () and dataset.trials[0].annotations() == (Annotation(1, 2, "fall"),)


def test_edits_do_not_follow_a_link_out_of_the_data_set(tmp_path):
    study = write_study(tmp_path / "study")
    (tmp_path / "elsewhere").mkdir()
    (study / "edited_labels").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(fg.RecordingError, match="is a link"):
        edit(study, add=[Annotation(1, 2, "fall")])
    assert not any((tmp_path / "elsewhere").iterdir())
