"""Time fallgraph beside its alternatives on real recordings, and print each target beside its
figure. Exits with 1 if a target is missed, and with 2 if a part cannot be measured."""

import argparse
import os
import sys
import time
from importlib import import_module
from pathlib import Path

# Each part's module and function.
PARTS = {
    "batch": ("batch", "measure"),
    "resampling": ("resampling", "measure"),
    "sample": ("streaming", "one_sample"),
    "chunks": ("streaming", "one_second"),
    "settings": ("scaling", "settings"),
    "wearers": ("scaling", "wearers"),
    "models": ("imported_models", "measure"),
    "orientation": ("signal_nodes", "orientation"),
    "spectrum": ("signal_nodes", "spectrum"),
    "start": ("commands", "start"),
    "file": ("commands", "from_file"),
    "compile": ("commands", "first_compile"),
    "chain": ("commands", "chain"),
    "growth": ("scaling", "growth"),
    "long": ("commands", "long_recording"),
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("FALLGRAPH_DATA"),
        metavar="FOLDER",
        help="holds SisFall_dataset and FallAllD; default $FALLGRAPH_DATA",
    )
    parser.add_argument("--rounds", type=int, default=7, metavar="N", help="turns a contender")
    parser.add_argument("--write", action="store_true", help="put the table in the docs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part '{min(unknown)}'. Choose from: {', '.join(PARTS)}.")
    if arguments.data is None or not arguments.data.is_dir():
        parser.error("give --data, the folder that holds SisFall_dataset and FallAllD.")
    if arguments.rounds < 1:
        parser.error("--rounds must be 1 or more.")
    if arguments.write and arguments.parts:
        parser.error("--write replaces the whole table, so name no part.")
    return arguments


def main() -> int:
    arguments, environment = _arguments(), dict(os.environ)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has bytecode
    # Set before numpy loads. Idle BLAS threads spin, which would count against its users.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from benchmarks import page
    from benchmarks.days import Setting
    from benchmarks.reproduce.pages import replace_table
    from benchmarks.timing import BenchmarkError
    from fallgraph import FallgraphError

    setting = Setting(arguments.data.resolve(), arguments.rounds, environment)
    rows, failed, start, load = [], False, time.perf_counter(), os.getloadavg()[0]
    for part in arguments.parts or PARTS:
        module, function = PARTS[part]
        print(f"{part}, from {time.perf_counter() - start:.0f} s", flush=True)
        try:
            for row in getattr(import_module(f"benchmarks.{module}"), function)(setting):
                rows.append(row)
                verdict = {True: "met", False: "MISSED", None: ""}[row.met]
                target = f" (target: {row.target})" if row.target else ""
                basis = f"; {row.basis}" if row.basis else ""
                print(f"  {verdict:6}  {row.measure}: {row.measured}{target}{basis}", flush=True)
        except (BenchmarkError, FallgraphError) as error:
            print(f"error: {part}: {error}", file=sys.stderr)
            failed = True
    taken_s, missed = time.perf_counter() - start, sum(row.met is False for row in rows)
    print(f"{missed} of {sum(bool(row.target) for row in rows)} targets missed, in {taken_s:.0f} s")
    if failed:
        return 2
    if arguments.write:
        how = (
            f"Best of {setting.rounds} rounds. The whole run took {taken_s / 60:.1f} minutes, "
            f"with a load average of {load:.1f} at its start."
        )
        replace_table(page.PAGE, "speed", f"{page.table(rows)}\n\n{page.machine()}\n{how}")
        print(f"Wrote {page.PAGE}.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
