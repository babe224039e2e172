"""`fallgraph simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from fallgraph.cli.common import ForceOption, JsonOption, notice, print_json


def simulate(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ],
    seed: Annotated[int, typer.Option(help="The same seed gives the same recordings.")] = 0,
    subjects: Annotated[int, typer.Option(help="How many people to simulate.")] = 5,
    protocol: Annotated[
        str,
        typer.Option(
            help="bianchi, jeon, sun, daily, all, or study for long annotated recordings."
        ),
    ] = "all",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a data set of simulated falls and daily activities."""
    from fallgraph.recordings import simulator

    dataset = simulator.simulate(
        output, seed=seed, subjects=subjects, protocol=protocol, overwrite=force
    )
    trials, falls = len(dataset.trials), sum(len(trial.fall_times_s) for trial in dataset.trials)
    falls += sum(each.text == "fall" for trial in dataset.trials for each in trial.annotations())
    if as_json:
        settings = {"protocol": protocol, "seed": seed, "subjects": subjects}
        counts = {"trials": trials, "falls": falls}
        print_json({"path": dataset.path, "simulated": True, **settings, **counts})
    else:
        print(f"Wrote {trials} simulated recordings with {falls} falls to {output}")
    notice("Simulated data test a detector's logic. They do not measure its accuracy on people.")
