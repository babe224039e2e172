"""Fit Sun's ten shipped models again, and rewrite their tables and pictures in the docs."""

from benchmarks.reproduce.training import (
    ROOT,
    data_folder,
    record_fit,
    shares,
    ship_model,
    write_table,
)
from fallgraph.evaluation.training import train
from fallgraph.evaluation.training.plot import plot_results
from fallgraph.evaluation.training.results import ModelScore
from fallgraph.runtime.graph import load

GRAPHS = ROOT / "graphs" / "sun2019"
# Sensitivity, specificity and accuracy in the paper's Table II, and the accuracy of its Figure 7.
PAPER = {
    "linear_svm": "90.0 / 98.7 / 94.3",
    "gaussian_svm": "97.3 / 81.3 / 89.3",
    "tree": "90.0 / 90.7 / 90.3",
    "knn": "90.0 / 94.0 / 92.0",
    "six_class": "81.7 of classes right",
}
HEADS = ("sensitivity", "specificity", "accuracy", "ROC area", "false alarms an hour")
VARIANTS = [("waist", "incident", parts) for parts in (2, 3, 5)]
VARIANTS += [("neck", "incident", 4), ("neck", "sliding", 4)]


def cells(result: ModelScore) -> list[str]:
    score, area = result.score, (result.roc or {})["area"]
    accuracy = f"{100 * (score.accuracy or 0):.1f}"
    if len(result.classes) > 2:
        accuracy += f"; {100 * (result.class_accuracy or 0):.1f} of classes right"
    return [*shares(score), accuracy, f"{area:.3f}", f"{score.false_alarms_per_hour:.0f}"]


def main() -> None:
    data = data_folder("train_sun", __doc__, ["FallAllD"]) / "FallAllD"
    for window in ("incident", "sliding"):
        results = {}
        for name in PAPER:
            training = train(load(f"sun2019/{name}", params={"window": window}), data)
            ship_model(training, GRAPHS / "models" / f"{name}_{window}.npz")
            if window == "sliding":
                record_fit(training.fitted, GRAPHS / f"{name}.yaml")
            results[name] = training.held_out[0]
        plot_results(results, ROOT / "docs" / "images" / f"sun_{window}.png", overwrite=True)
        heads, rows = ["graph", *HEADS], [[f"`{k}`", *cells(v)] for k, v in results.items()]
        if window == "incident":
            heads.append("paper: sensitivity / specificity / accuracy")
            rows = [[*row, paper] for row, paper in zip(rows, PAPER.values(), strict=True)]
        write_table("models.md", window, heads, rows)
    rows = []
    for worn, window, parts in VARIANTS:
        graph = load("sun2019/linear_svm", params={"window": window, "parts": parts})
        rows.append([worn, window, str(parts), *cells(train(graph, data, worn=worn).held_out[0])])
    write_table("models.md", "variants", ["worn", "window", "M", *HEADS], rows)


if __name__ == "__main__":
    main()
