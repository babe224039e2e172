"""GENEActiv's .bin files, through actfast, which applies the device's own calibration."""

import numpy as np
import polars as pl

from fallgraph.recordings.errors import RecordingError, import_extra
from fallgraph.recordings.formats.preamble import read_preamble
from fallgraph.recordings.formats.sources import MAX_IN_MEMORY_BYTES, Source, on_disk
from fallgraph.recordings.formats.table import DataTable, table_of


def geneactiv_tables(source: Source) -> list[DataTable]:
    if source.size > MAX_IN_MEMORY_BYTES:
        raise RecordingError(f"{source.name} is too large to read whole. Convert it to CSV.")
    with on_disk(source) as path:
        content = import_extra("actfast", "formats").read(path, lenient=True)
    samples = content["timeseries"].get("high_frequency")
    if not samples or not len(samples["datetime"]):
        return []
    lines = [
        f"{key}: {value}".replace("Range: -8 to 8", "Range: 8 g")
        for section in content["metadata"].values()
        for key, value in section.items()
    ]
    metadata = read_preamble(lines)
    metadata.logger = "GENEActiv"
    if warnings := content["warnings"]:
        metadata.warning = f"{len(warnings)} damaged pages are gaps (first: {warnings[0][:100]})"
    columns = {"local time (s)": pl.Series(samples["datetime"] / 1e9)}
    for axis, values in zip("xyz", samples["acceleration"].T, strict=True):
        columns[f"accel {axis} (g)"] = pl.Series(np.ascontiguousarray(values))
    return [table_of(source.name, source.stem, columns, metadata=metadata)]
