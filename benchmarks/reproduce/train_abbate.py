"""Fit the network of abbate2012/network again, and record its held-out score in the graph."""

import fallgraph as fg
from benchmarks.reproduce.training import ROOT, data_folder, record_fit, ship_model
from fallgraph.evaluation.training.learners import named_estimator

GRAPHS = ROOT / "graphs" / "abbate2012"
ESTIMATOR = (
    "make_pipeline(StandardScaler(), "
    "MLPClassifier(hidden_layer_sizes=7, solver='lbfgs', alpha=1, max_iter=300))"
)


def main() -> None:
    data = data_folder("train_abbate", __doc__, ["SisFall_dataset"]) / "SisFall_dataset"
    training = fg.train("abbate2012/network", data, estimator=named_estimator(ESTIMATOR))
    ship_model(training, GRAPHS / "models" / "network.npz")
    record_fit(training.fitted, GRAPHS / "network.yaml")
    print(training)


if __name__ == "__main__":
    main()
