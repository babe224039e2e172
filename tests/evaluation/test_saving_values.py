"""Values go into a user's YAML, in each way that it may be written, and nothing else changes."""

import pytest

import fallgraph as fg
from fallgraph.evaluation.saving_values import save_in_place

HEAD = "format: 1  # één\ninputs: {accel: {kind: acceleration, rate: 10 Hz}}\n"
TAIL = "# The end.\nevents:\n  fall: magnitude(accel) > $level  # why\n"
OTHER = "  light: magnitude(accel) < $other\n"
ENTRY = {"data": "a, b", "subjects": ["P: 1"]}


def saved(folder, text, changes=None, fitted=()):
    (folder / "base.yaml").write_text(f"{HEAD}params: {{level: 3 g, other: 1 g}}\n{TAIL}{OTHER}")
    (path := folder / "mine.yaml").write_bytes(text.encode())
    save_in_place(fg.load(path, params=changes or {"level": "2.5 g"}), fitted)
    return path.read_bytes().decode()


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "params",
    [
        "params:\n  level: 3 g  # was 4\n",
        "params: {level: 3 g}\n",
        "params:\n  level: {value: 3 g, search: [1 g, 6 g]}  # was 4\n",
        "params:\n    level:\n      # ours\n      value:   3 g # was 4\n      about: x\n",
    ],
)
def test_only_the_value_changes(tmp_path, params, newline):
    text = ("\ufeff" + HEAD + params + TAIL).replace("\n", newline)
    assert saved(tmp_path, text) == text.replace("3 g", "2.5 g")


def test_a_new_value_is_not_called_published(tmp_path):
    text = f"{HEAD}params:\n  level: {{value: '3 g', basis: published}}\n{TAIL}"
    assert "{value: 2.5 g, basis: set}" in saved(tmp_path, text)


@pytest.mark.parametrize(
    "before, after",
    [
        ("# c", "\nparams: {level: 2.5 g}"),
        ("\nparams:\n  other: 2 g # c\n# d\n", "  other: 2 g # c\n  level: 2.5 g\n# d\n"),
        ("\nparams: {other: 2 g}", "{other: 2 g, level: 2.5 g}"),
        ("\nparams:\n  level:\n    about: >\n      x\n\n", "      x\n    value: 2.5 g\n"),
    ],
)
def test_an_inherited_value_is_added(tmp_path, before, after):
    assert after in saved(tmp_path, f"format: 1\nextends: base.yaml {before}")


@pytest.mark.parametrize(
    "listed", ["", "fitted: []\n", "fitted:\n- data: x\n", "fitted:\n  - {data: x}\n"]
)
def test_the_people_are_added_to_fitted(tmp_path, listed):
    saved(tmp_path, f"format: 1\n{listed}extends: base.yaml\n", fitted=[ENTRY])
    entries = fg.load(tmp_path / "mine.yaml").document["fitted"]
    assert entries[-1] == ENTRY and len(entries) == 1 + listed.count("data")


def test_a_file_whose_meaning_would_change_stays_as_it_is(tmp_path):
    text = f"{HEAD}params:\n  other: &same 3 g\n  level: *same\n{TAIL}{OTHER}"
    with pytest.raises(fg.FallgraphError, match="Write them there yourself: level: 2.5 g"):
        saved(tmp_path, text)
    assert (tmp_path / "mine.yaml").read_text() == text
    assert {file.name for file in tmp_path.iterdir()} == {"base.yaml", "mine.yaml"}
