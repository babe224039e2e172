import csv
import resource
import signal

import polars as pl
import pytest

import fallgraph as fg
from fallgraph.recordings.table_output import format_table, markdown_table, write_table


def test_text_is_aligned_left_and_figures_right():
    assert format_table([("name", "n"), ("a\x1b", 100)]) == "name    n\na?    100"
    wrapped = format_table([("k", "word " * 8)], None, indent=" ", wrap_at=34)
    assert wrapped == " k  word word word word word word\n    word word"


def test_a_bar_does_not_end_a_markdown_cell():
    assert markdown_table(["a"], [["x|y"]]) == "| a |\n| --- |\n| x\\|y |"


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_no_csv_cell_is_a_formula_and_parquet_keeps_the_text(tmp_path, delimiter):
    frame = pl.DataFrame({"=a": ["=1+1", " @x", "b;=2", None], "n": [-1, 2, 3, 4]})
    write_table(frame, tmp_path / "t.csv", overwrite=False)
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines(), delimiter=delimiter))
    assert not [cell for row in rows for cell in row if cell.strip().startswith(("=", "@"))]
    assert pl.read_csv(tmp_path / "t.csv")["n"].to_list() == [-1, 2, 3, 4]
    write_table(frame, tmp_path / "t.parquet", overwrite=False)
    assert pl.read_parquet(tmp_path / "t.parquet").equals(frame)


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_full_disk_is_an_error_that_keeps_the_old_file(tmp_path, name):
    (path := tmp_path / name).write_text("old")
    frame = pl.DataFrame({"x": pl.int_range(50_000, eager=True).sqrt()})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(fg.FallgraphError, match=f"Cannot write .*{name}"):
            write_table(frame, path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
