"""Measure how `fallgraph run` grows with a recording: 40 h at 100 Hz against a tenth of it.

Targets: at ten times the length, at most 11 times the time and under 1.2 times the peak memory.
The recording is made up: a walk, a fall and a rest each hour, with jittered stamps and a clock
that wanders. The longer file takes 0.5 GB in the temporary folder, or 2.2 GB with --week.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE_HZ = 100
GRAPH = "bourke2010/impact_posture"
FALL_S = 1800
MAX_TIME_RATIO, MAX_MEMORY_RATIO = 11, 1.2


def write_recording(path: Path, hours: int) -> list[float]:
    """Write the made-up recording, and return the times of its impacts."""
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(0)
    t = np.arange(3600 * RATE_HZ) / RATE_HZ
    tilt = np.pi / 2 * (np.clip((t - FALL_S + 0.5) / 0.5, 0, 1) - np.clip(t - FALL_S - 60, 0, 1))
    size = 1 + 0.3 * np.sin(11 * t) * (t < 600) + 4 * np.exp(-(((t - FALL_S) / 0.02) ** 2))
    hour = np.column_stack([np.sin(tilt), 0 * t, np.cos(tilt)]) * size[:, None]
    impacts_s = []
    with open(path, "wb") as file:
        for number in range(hours):
            clock = t + 3600 * number
            clock += 2 * np.sin(clock / 20_000)
            impacts_s.append(float(clock[FALL_S * RATE_HZ]))
            stamps = 1.7e9 + clock + rng.uniform(-0.002, 0.002, len(t))
            rows = np.column_stack([stamps, hour + rng.normal(0, 0.01, hour.shape)])
            frame = pl.DataFrame(rows, ["time", "x", "y", "z"])
            frame.write_csv(file, include_header=not number, float_precision=3)
    return impacts_s


def measure(folder: Path, hours: int) -> dict[str, float]:
    """Return the time and the peak memory of the whole command."""
    path, output = folder / "recording.csv", folder / "events.json"
    # A child's peak counts its parent's memory, so this process must stay small.
    writer = [sys.executable, __file__, "--write", str(path), "--hours", str(hours)]
    impacts_s = json.loads(subprocess.check_output(writer))
    with open(output, "wb") as events:
        start = time.perf_counter()
        command = [sys.executable, "-m", "fallgraph", "run", GRAPH, str(path), "--json"]
        process = subprocess.Popen(command, stdout=events, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        sys.exit(f"{' '.join(command)} failed.")
    found_s = [event["time_s"] for event in json.loads(output.read_text())["events"]]
    if len(found_s) != hours:
        sys.exit(f"Found {len(found_s)} falls of {hours}.")
    error_s = max(abs(found - true) for found, true in zip(found_s, impacts_s, strict=True))
    cpu_s = usage.ru_utime + usage.ru_stime
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(
        f"{hours:4d} h: {path.stat().st_size / 1e6:5.0f} MB, {seconds:6.1f} s, CPU {cpu_s:.1f} s, "
        f"peak {peak_mb:.0f} MB, all {hours} falls within {error_s * 1000:.0f} ms",
        file=sys.stderr,
    )
    return {"seconds": seconds, "peak_mb": peak_mb}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=40, help="of the longer recording")
    parser.add_argument("--week", dest="hours", action="store_const", const=170, help="170 hours")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        print(json.dumps(write_recording(arguments.write, arguments.hours)))
        return
    short_hours = max(arguments.hours // 10, 1)
    with tempfile.TemporaryDirectory(prefix="fallgraph-") as folder:
        measure(Path(folder), 1)  # compiles the graph
        short, long = (measure(Path(folder), hours) for hours in (short_hours, 10 * short_hours))
    time_ratio, memory_ratio = (long[key] / short[key] for key in ("seconds", "peak_mb"))
    lengths = f"{10 * short_hours} h at {RATE_HZ} Hz against {short_hours} h"
    rows = [
        {
            "measure": f"Time to run {lengths}",
            "measured": f"{time_ratio:.1f} times",
            "target": f"at most {MAX_TIME_RATIO} times",
            "met": time_ratio <= MAX_TIME_RATIO,
            "basis": f"{long['seconds']:.1f} s and {short['seconds']:.1f} s",
        },
        {
            "measure": f"Peak memory for {lengths}",
            "measured": f"{memory_ratio:.2f} times",
            "target": f"under {MAX_MEMORY_RATIO} times",
            "met": memory_ratio < MAX_MEMORY_RATIO,
            "basis": f"{long['peak_mb']:.0f} MB and {short['peak_mb']:.0f} MB",
        },
    ]
    lines = ["{measure}: {measured} ({basis}; target: {target})".format(**row) for row in rows]
    print(json.dumps(rows) if arguments.json else "\n".join(lines))
    sys.exit(not all(row["met"] for row in rows))


if __name__ == "__main__":
    main()
