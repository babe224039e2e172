"""fallgraph as others get it: from a wheel or a git URL, and outside the checkout."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

import fallgraph as fg

ROOT = Path(__file__).parent.parent
SOURCE = [
    "embedded",
    "evaluation",
    "fallgraph",
    "graphs",
    "nodes",
    "recordings",
    "runtime",
    "workbench",
]


def call(*command, code=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy, since a build leaves files beside the source."""
    copy = tmp_path_factory.mktemp("checkout")
    for folder in SOURCE:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / file, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    """Built from the source archive, as a release is."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, checkout)
    return next(folder.glob("*.whl"))


def install(what, folder):
    """Into a new environment, which borrows this one's libraries but not its fallgraph."""
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    (site,) = folder.glob("venv/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, before = folder / "venv/bin/python", set(site.iterdir())
    flags = [
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        "--no-compile",
    ]
    call(python, "-m", "pip", "install", *flags, what, cwd=folder)
    added = {path.name for path in set(site.iterdir()) - before}
    assert added == {"fallgraph", f"fallgraph-{fg.__version__}.dist-info"}
    where = call(python, "-c", "import fallgraph.nodes as n; print(n.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(site)
    env = {**os.environ, "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
    return lambda command, code=0: call(*shlex.split(command), code=code, cwd=folder, env=env)


def test_the_wheel_holds_every_source_file(checkout, wheel):
    files = [file for folder in SOURCE for file in (checkout / folder).rglob("*") if file.is_file()]
    names = {
        f"fallgraph/{f.relative_to(checkout)}".replace("fallgraph/fallgraph/", "fallgraph/")
        for f in files
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == names


def test_it_evaluates_when_installed_from_a_git_url(checkout, tmp_path):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Test"]):
        call(*git, *words, cwd=checkout)
    run = install(f"git+{checkout.as_uri()}", tmp_path)
    (tmp_path / "nodes.py").write_text("raise SystemExit('a file of the user')")
    run("fallgraph simulate -o sim --protocol jeon --subjects 1")
    output = run("python -m fallgraph evaluate recommended/accel --data sim --json")
    (result,) = json.loads(output)["results"]
    assert result["tp"] > 0 < result["tn"]


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
def test_the_tutorial_from_an_installed_wheel(wheel, tmp_path):
    run, page = install(wheel, tmp_path), (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    for name, text in re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    for step in "".join(re.findall(r"```console\n(.*?)```", page, re.DOTALL)).split("$ ")[1:]:
        command, *excerpts = step.splitlines()
        output = run(command, code=int("\nFAILED" in step))  # as a gate exits
        for line in excerpts:
            assert line.split() and " ".join(line.split()) in " ".join(output.split())
    assert "shock" in next((tmp_path / "detector").glob("tuned.c")).read_text()


def test_the_public_names_are_kept():
    """Programs depend on each of these. Add to the list, and never take from it."""
    promised = """Event FallgraphError Graph GraphError Node NodeError Recording RecordingError
        Result Setup Signal Stream draw_graph evaluate explain export flag label load number
        open_dataset param plot_run port profile read simulate train tune write_report"""
    assert set(fg.__all__) >= set(promised.split())
    assert all(callable(getattr(fg, name)) for name in fg.__all__)
