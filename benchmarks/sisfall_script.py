"""Run Bourke's impact + posture on SisFall as a careful pandas and numpy script.

This is the baseline of `evaluation_speed`. It parses only the three columns that it needs, and
prints tp, fn, tn and fp.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

RATE_HZ, COUNTS_PER_G = 200, 256
IMPACT_G, LYING_COSINE, LYING_SHARE = 2.8, np.cos(np.radians(60)), 0.75


def alarms(path: Path) -> bool:
    table = pd.read_csv(path, header=None, usecols=[0, 1, 2], dtype=np.int32, na_filter=False)
    accel = table.to_numpy() / COUNTS_PER_G
    squares = np.einsum("ij,ij->i", accel, accel)
    impacts = np.flatnonzero(squares[: -3 * RATE_HZ] > IMPACT_G**2)
    flat = np.cumsum(-accel[:, 1] < LYING_COSINE)
    lying = flat[impacts + 3 * RATE_HZ] - flat[impacts + RATE_HZ]
    return bool((lying > LYING_SHARE * 2 * RATE_HZ).any())


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).glob("*/[DF]*_R*.txt"))
    seen = [(path.name[0] == "F", alarms(path)) for path in files]
    print(*map(seen.count, [(True, True), (True, False), (False, False), (False, True)]))
