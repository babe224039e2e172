"""The `fallgraph` command."""

import gc
import io
import logging
import os
import sys

import typer

from fallgraph.cli.commands import (
    browse,
    compare,
    evaluate,
    export,
    features,
    inspect,
    profile,
    run,
    save_model,
    simulate,
    stream,
    stress,
    train,
    tune,
    workbench,
)
from fallgraph.recordings.errors import FallgraphError

app = typer.Typer(
    help="Wearable fall detectors as YAML graphs: run, evaluate, tune, profile and export them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(browse.list_)
app.command()(browse.show)
app.command()(browse.check)
app.command()(browse.schema)
app.command()(run.run)
app.command()(inspect.inspect)
app.command()(stream.stream)
app.command()(evaluate.evaluate)
app.command()(compare.compare)
app.command()(workbench.workbench)
app.command()(stress.stress)
app.command()(tune.tune)
app.command()(train.train)
app.command()(features.features)
app.command("save-model")(save_model.save_model)
app.command()(profile.profile)
app.command()(export.export)
app.command()(simulate.simulate)


def _print_version(wanted: bool) -> None:
    if wanted:
        from fallgraph import __version__

        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    pass


def main() -> None:
    # Importing numba makes a great many objects that last. Looking for garbage among them, as
    # they are made and again at exit, takes a good part of a short command's time.
    gc.set_threshold(50_000)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    logging.getLogger("fallgraph").handlers = [handler]
    logging.getLogger("fallgraph").setLevel(logging.INFO)
    for output in (sys.stdout, sys.stderr):
        if isinstance(output, io.TextIOWrapper):  # a console may lack a letter such as µ
            output.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="fallgraph")
        finally:
            sys.stdout.flush()
    except FallgraphError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # that is only a reader who left, as `head` does
            place = error.filename or "the output"
            print(f"error: Cannot use {place}: {error.strerror or error}.", file=sys.stderr)
        # Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    finally:
        gc.freeze()
