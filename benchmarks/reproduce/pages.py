"""Writes measured tables into the pages of docs/validation."""

import argparse
import os
from pathlib import Path

import fallgraph as fg
from fallgraph.recordings.files import write_file

VALIDATION = Path(__file__).parents[2] / "docs" / "validation"


def replace_table(page: Path, name: str, text: str) -> None:
    """Replace the text between the page's markers for the table `name`."""
    begin, end = f"<!-- table {name} -->", "<!-- end -->"
    before, _, rest = page.read_text("utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise fg.FallgraphError(f"{page} has lost its markers. Put back {begin} and {end}.")
    write_file(page, f"{before}{begin}\n\n{text}\n\n{end}{after}", overwrite=True)


def data_parser(module: str, description: str | None, jobs: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=f"python -m benchmarks.reproduce.{module}", description=description
    )
    default = os.environ.get("FALLGRAPH_DATA")
    parser.add_argument(
        "--data",
        type=Path,
        default=default,
        required=default is None,
        metavar="FOLDER",
        help="holds a folder for each data set; default $FALLGRAPH_DATA",
    )
    if jobs:
        parser.add_argument("--jobs", type=int, metavar="N", help="cores to use; default all")
    return parser
