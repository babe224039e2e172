"""EDF, EDF+ and BDF files, through edfio. The signals of one rate are a table."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from fallgraph.recordings.errors import RecordingError, import_extra
from fallgraph.recordings.formats.sources import Source, as_our_error
from fallgraph.recordings.formats.table import CHUNK_ROWS, Chunk, DataTable, Metadata, Repairs


def edf_tables(source: Source) -> list[DataTable]:
    edfio = import_extra("edfio", "formats")
    reader = edfio.read_edf if source.start(1) == b"0" else edfio.read_bdf
    with warnings.catch_warnings(record=True, action="always") as warned:
        file = reader(source.path or source.whole(), header_encoding="latin-1")
    if not file.is_continuous:
        raise RecordingError(
            f"{source.name} is an EDF+D file with interruptions, which are not read. Save each "
            "uninterrupted part as a file."
        )
    by_rate = defaultdict(list)
    for signal in file.signals:
        by_rate[signal.sampling_frequency].append(signal)
    tables = []
    for rate_hz, signals in by_rate.items():
        metadata = Metadata(
            "EDF", rate_hz, warning=str(warned[0].message)[:200] if warned else None
        )
        with suppress(ValueError):  # an anonymous file has no date
            metadata.started = file.startdatetime
        titles = [
            f"{signal.label} ({signal.physical_dimension})".removesuffix(" ()")
            for signal in signals
        ]
        rows = file.num_data_records * signals[0].samples_per_data_record
        tables.append(
            DataTable(
                source.name, source.stem, titles, _reader(source, signals, rows), metadata, rows
            )
        )
    return tables


def _reader(source: Source, signals: list[Any], rows: int) -> Any:
    rate_hz = signals[0].sampling_frequency

    def read(columns: Sequence[int], repairs: Repairs) -> Iterator[Chunk]:
        with as_our_error(source, "EDF"):
            for start in range(0, rows, CHUNK_ROWS):
                span_s = start / rate_hz, min(start + CHUNK_ROWS, rows) / rate_hz
                yield {i: pl.Series(signals[i].get_data_slice(*span_s)) for i in columns}

    return read
