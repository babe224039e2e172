"""`fallgraph compare`."""

from pathlib import Path
from typing import Annotated

import typer

from fallgraph.cli.common import JsonOption, print_json


def compare(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="A file from `evaluate -o`.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="A later one.")],
    as_json: JsonOption = False,
) -> None:
    """Say which events differ between two saved evaluations, and how their graphs differ."""
    from fallgraph.evaluation import comparing

    comparison = comparing.compare(before, after)
    if as_json:
        print_json(comparison.as_json())
    else:
        print(comparison)
