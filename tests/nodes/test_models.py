"""Model nodes against scikit-learn, and their files."""

import io
import zipfile

import numpy as np
import pytest
from node_graphs import write_graph
from places import STORED_FILES
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import fallgraph as fg
from fallgraph.evaluation.training.fitters import FITTERS, fit
from fallgraph.nodes.model_file import pack

STORED = STORED_FILES / "models_v1"
KINDS = [kind.name for kind in FITTERS]
pytestmark = pytest.mark.filterwarnings("ignore:'accel' is about")  # the rows are no body's
FOUR_CLASSES = {"others": {"walk": "A", "sit": "B"}, "falls": {"trip": "C", "faint": "D"}}
ASKED = np.random.default_rng(1).normal(0, 1, (200, 3)) * [1, 5, 0.2] + [0, 3, 1]


def graph_with(folder, kind, **settings):
    return fg.load(write_graph(folder, {"it": {"use": kind, "x": ["accel"], **settings}}))


def examples(classes):
    """Classes of one size that overlap, on features of unlike scales."""
    labels = np.arange(240) % classes
    rows = np.random.default_rng(0).normal(0, 0.7, (240, 3)) + np.eye(4, 3)[labels]
    return rows * [1, 5, 0.2] + [0, 3, 1], labels


def fitted(folder, kind, **settings):
    node = graph_with(folder, kind, **settings).plan.signals["it.score"].node.node
    return fit(node, *examples(len(node.classes())), seed=0)


def answers(folder, kind, content, **settings):
    (folder / "m.npz").write_bytes(content)
    graph = graph_with(folder, kind, model="m.npz", **settings)
    traces = graph.run(accel=ASKED, record=["it.score", "it.class"]).signals
    return traces["it.score"].values, traces["it.class"].values


@pytest.mark.parametrize("classes", [{}, FOUR_CLASSES], ids=["two classes", "four"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_node_gives_the_scores_of_the_estimator_that_it_came_from(kind, classes, tmp_path):
    model = fitted(tmp_path, kind, **classes)
    scores, said = answers(tmp_path, kind, model.content(), **classes)
    np.testing.assert_allclose(scores, model.scores(ASKED), atol=1e-4)
    assert 0.1 < (scores > 0).mean() < 0.9
    np.testing.assert_array_equal(said >= (2 if classes else 1), scores > 0)


@pytest.mark.parametrize(
    ("kind", "estimator"),
    [
        ("linear_svm", make_pipeline(StandardScaler(), SVC(kernel="linear"))),
        ("gaussian_svm", make_pipeline(StandardScaler(), SVC(gamma=1 / 3))),
        ("nearest_neighbours", make_pipeline(StandardScaler(), KNeighborsClassifier(5))),
        ("decision_tree", DecisionTreeClassifier(max_leaf_nodes=21, random_state=0)),
    ],
)
def test_a_node_decides_as_a_plain_scikit_learn_script_does(kind, estimator, tmp_path):
    said = answers(tmp_path, kind, fitted(tmp_path, kind).content())[1]
    np.testing.assert_array_equal(said, estimator.fit(*examples(2)).predict(ASKED))


@pytest.mark.parametrize("kind", KINDS)
def test_one_seed_gives_one_file(kind, tmp_path):
    assert fitted(tmp_path, kind).content() == fitted(tmp_path, kind).content()


@pytest.mark.parametrize("kind", sorted(path.stem for path in STORED.glob("*.npz")))
def test_a_stored_model_of_format_1_gives_the_scores_that_it_always_gave(kind, tmp_path):
    scores = answers(tmp_path, kind, (STORED / f"{kind}.npz").read_bytes())[0]
    expected = np.genfromtxt(STORED / "scores.csv", delimiter=",", names=True)[kind]
    np.testing.assert_allclose(scores[: len(expected)], expected, atol=1e-4)


def test_every_kind_of_model_has_a_stored_file():
    assert {path.stem for path in STORED.glob("*.npz")} == set(KINDS)


def stored_arrays(kind):
    with np.load(STORED / f"{kind}.npz") as archive:
        return dict(archive)


def refusal(folder, kind, content):
    with pytest.raises(fg.FallgraphError) as caught:
        answers(folder, kind, content)
    assert "m.npz" in str(caught.value)
    assert "train" in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("kind", KINDS)
def test_every_array_is_checked(kind, tmp_path):
    arrays = stored_arrays(kind)
    for name, array in arrays.items():
        faults = [array[None], np.array("text")]
        if array.dtype.kind == "f":
            faults.append(np.full_like(array, np.nan))
        if array.dtype.kind in "iu":
            faults += [np.full(array.shape, -1), np.full(array.shape, 10_000)]
        for fault in faults:
            refusal(tmp_path, kind, pack(arrays | {name: fault}))
        if name != "format":
            lacking = {key: value for key, value in arrays.items() if key != name}
            assert name in refusal(tmp_path, kind, pack(lacking))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "Upgrade fallgraph"),
        ({"kind": "linear_svm"}, "holds a 'linear_svm'"),
        ({"units": ["g", "g"]}, "trained on 2 features, and now there are 3"),
        ({"units": ["Pa"] * 3}, "other units"),
        ({"classes": ["fall", "other"]}, "other classes"),
        ({"children": np.ones_like}, "might never end"),
        ({"threshold": lambda old: old.astype(object)}, "not plain data"),
    ],
)
def test_a_model_that_does_not_fit_says_why(change, words, tmp_path):
    arrays = stored_arrays("decision_tree")
    arrays |= {key: new(arrays[key]) if callable(new) else new for key, new in change.items()}
    assert words in refusal(tmp_path, "decision_tree", pack(arrays))


def test_a_cut_or_foreign_file_is_refused(tmp_path):
    whole = (STORED / "linear_svm.npz").read_bytes()
    for content in (b"", b"weights: 1\n", whole[: len(whole) // 2], whole[:60] + whole[70:]):
        assert "no sound model file" in refusal(tmp_path, "linear_svm", content)


def test_an_array_that_claims_more_than_it_holds_is_refused_unread(tmp_path):
    header, content = io.BytesIO(), io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (1 << 40,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("format.npy", header.getvalue())
    assert "size that it claims" in refusal(tmp_path, "linear_svm", content.getvalue())


def test_an_untrained_graph_loads_and_says_how_to_train_it(tmp_path):
    graph = graph_with(tmp_path, "linear_svm")
    with pytest.raises(fg.FallgraphError, match="not trained yet.*fallgraph train"):
        graph.run(accel=ASKED, record="it.score")


@pytest.mark.parametrize("share", [0, 0.25, 0.5, 0.75, 1])
def test_quantile_equals_numpy(share, tmp_path):
    node = {"use": "quantile", "x": "accel", "from": "-0.2 s", "share": share}
    values = ASKED.round()  # with ties
    got = fg.load(write_graph(tmp_path, {"it": node})).run(accel=values, record="it").signals["it"]
    spans = np.lib.stride_tricks.sliding_window_view(values, 10, axis=0)
    np.testing.assert_array_equal(got.values[9:], np.quantile(spans, share, 2, method="lower"))
