"""Later releases may add names, arguments, flags and JSON keys, and never lose one."""

import importlib
import inspect
import json
import shutil
from functools import cache

import pytest
from promises.released import (
    FIRST,
    cases,
    command,
    flags,
    key_paths,
    public_objects,
    shown_names,
    stored,
)

import fallgraph as fg

EACH = ("release", "name", "released")


def assert_takes_the_old_calls(function, released):
    """`released` has each parameter's name, kind and default, in order."""
    now = inspect.signature(function).parameters
    order, kept = list(now.values()), set()
    for place, old in enumerate(released):
        what = f"{function}: {old}"
        if old["kind"].startswith("VAR_"):
            assert old["kind"] in [each.kind.name for each in order], what
            continue
        new = order[place] if old["kind"] == "POSITIONAL_ONLY" else now.get(old["name"])
        assert new is not None, what
        assert new.kind.name in (old["kind"], "POSITIONAL_OR_KEYWORD"), what
        assert old["kind"] == "KEYWORD_ONLY" or order[place] is new, what
        assert not old["optional"] or new.default is not new.empty, what
        assert "default" not in old or repr(new.default) == old["default"], what
        kept.add(new.name)
    for new in order:
        is_optional = new.default is not new.empty or new.kind.name.startswith("VAR_")
        assert new.name in kept or is_optional, f"{function} now requires {new.name}"


def assert_has(owner, members):
    assert [name for name in members if not hasattr(owner, name)] == []
    for name, parameters in members.items():
        if parameters is not None:
            assert_takes_the_old_calls(getattr(owner, name), parameters)


@pytest.mark.parametrize(EACH, cases("python.json", "modules"))
def test_a_module_keeps_its_names_and_signatures(release, name, released):
    module = importlib.import_module(name)
    assert set(released) <= set(module.__all__)
    assert_has(module, released)


@pytest.mark.parametrize(EACH, cases("python.json", "objects"))
def test_an_object_keeps_its_members_and_signatures(release, name, released):
    assert_has(public_objects()[name], released)
    if name in stored(release, "python.json")["modules"]["fallgraph"]:
        assert isinstance(public_objects()[name], getattr(fg, name))


def test_one_except_clause_catches_bad_input():
    assert issubclass(fg.GraphError, fg.FallgraphError)
    assert issubclass(fg.RecordingError, fg.FallgraphError)


@pytest.mark.parametrize(EACH, cases("flags.json"))
def test_a_command_keeps_its_flags(release, name, released):
    assert set(released) - flags(*name.split()[1:]) == set()


@pytest.mark.parametrize(EACH, cases("json_keys.json"))
def test_a_command_keeps_its_json_keys(release, name, released, tmp_path, monkeypatch):
    arguments = tuple(released["arguments"])
    if "--target" in arguments and not shutil.which("arm-none-eabi-gcc"):
        pytest.skip("needs arm-none-eabi-gcc")
    if "--check" in arguments and not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fall.csv").write_bytes(stored(FIRST, "inputs/fall.csv.gz"))
    assert set(released["keys"]) - printed_keys(arguments) == set()


@cache
def printed_keys(arguments):
    return key_paths(json.loads(command(*arguments)))


@pytest.mark.parametrize(EACH, cases("names.json"))
def test_a_shipped_graph_or_node_keeps_its_names(release, name, released):
    """Users' graphs extend, set and record by these names."""
    now = shown_names(name)
    for part, names in released.items():
        assert set(names) - set(now[part]) == set(), part
