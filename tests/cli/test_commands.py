"""`list`, `show`, `check`, `run` and `schema`."""

import json
import subprocess
import sys

import jsonschema
import pytest
import yaml

from fallgraph.runtime.language.catalog import SHIPPED_FOLDER

PROMISED = {
    "abbate2012": "trigger network",
    "kangas2008": "impact_posture start_impact_posture start_velocity_impact_posture",
    "bourke2010": "impact impact_posture velocity_impact_posture velocity_posture velocity_impact",
    "bianchi2009": "impact posture pressure",
    "wang2014": "low_power",
    "jeon2012": "impact difference",
    "sun2019": "linear_svm gaussian_svm tree knn six_class",
    "recommended": "accel accel_baro trunk trunk_baro pre_impact wrist",
    "sucerquia2017": "c8",
    "sucerquia2018": "kalman",
    "bourke2008": "gyroscope",
    "ahn2019": "vertical_angle",
}


def test_list_names_every_promised_graph(cli):
    listed = json.loads(cli("list", "graphs", "--json").stdout)["graphs"]
    promised = {f"{paper}/{name}" for paper, names in PROMISED.items() for name in names.split()}
    assert {graph["name"] for graph in listed} == promised
    assert all(graph["about"] for graph in listed)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("list nodes", "state_machine"),
        ("list datasets", "SisFall"),
        ("list formats", "Parquet"),
        ("show biquad", "cutoff"),
        ("show bianchi2009/pressure --set impact_level=2.1g", "2.1g"),
        ("check wang2014/low_power", "is ok"),
    ],
)
def test_browsing(arguments, words, cli):
    assert words.lower() in cli(*arguments.split()).stdout.lower()


def test_a_drawing_replaces_no_file_unasked(cli, tmp_path):
    (tmp_path / "x.svg").write_text("mine")
    assert "--force" in cli("show", "bourke2010/impact", "-o", "x.svg", code=2).stderr
    assert (tmp_path / "x.svg").read_text() == "mine"
    cli("show", "bourke2010/impact", "-o", "x.svg", "--force")
    assert "<svg" in (tmp_path / "x.svg").read_text()


def test_run_finds_a_real_fall_in_any_chunks(cli, data):
    command = ["run", "bourke2010/impact_posture", data / "SisFall_dataset/SA01/F01_SA01_R01.txt"]
    (event,) = json.loads(cli(*command, "--json").stdout)["events"]
    assert event["kind"] == "fall"
    assert event["decided_s"] == pytest.approx(event["time_s"] + 3)
    assert json.loads(cli(*command, "--json", "--chunk", 1).stdout)["events"] == [event]
    assert "no event" in cli(*command, "--set", "impact_level=30g").stdout


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fallgraph", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert not imported & {"numba", "scipy", "polars", "numpy"}


def test_the_schema_takes_every_shipped_graph_and_no_misspelt_one(cli):
    schema = json.loads(cli("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    for path in SHIPPED_FOLDER.rglob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    text = """
format: 1
inputs: {accel: {kind: acceleration, rate: 50 Hz}, air: {kind: pressure, rate: 5 Hz}}
params: {level: {value: 2 g, basis: published}}
nodes:
  clean: {use: median, x: accel}
  hit: magnitude(clean) > $level
  group: {while: hit, nodes: {low: {use: biquad, x: clean, cutoff: 1 Hz, family: elliptic}}}
"""
    validator.validate(yaml.safe_load(text))
    for right in (
        "nodes:",
        "use: median",
        "cutoff:",
        "family: elliptic",
        "kind: pressure",
        "basis:",
        "while:",
    ):
        wrong = right.replace(":", "s:") if right.endswith(":") else right + "s"
        assert not validator.is_valid(yaml.safe_load(text.replace(right, wrong))), wrong
