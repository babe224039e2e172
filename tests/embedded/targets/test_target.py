"""Costs on the emulated Cortex-M: the budgets, and whether the figures are true."""

import json
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import typer
import unicorn
from c_builds import WARNINGS, needs_arm, shell

import fallgraph as fg
from fallgraph.cli.target import TargetRequest, enforce_budget, measure_target, print_target
from fallgraph.embedded.codegen.source import C_FLAGS, Detector
from fallgraph.embedded.targets import cost, firmware
from fallgraph.embedded.targets.processors import TARGETS
from fallgraph.embedded.targets.replay import Replay
from fallgraph.runtime.profiling.workload import default_recording

M4F, M0PLUS = "cortex-m4f", "cortex-m0plus"
BOURKE, BIANCHI, WANG = "bourke2010/impact_posture", "bianchi2009/pressure", "wang2014/low_power"


@cache
def cost_of(name, target=M4F):
    """On simulated daily activity with three falls."""
    graph = fg.load(name)
    return cost.measure(graph, default_recording(graph), target)


def short_fall():
    """Simulated: 2 s of standing, an impact, and 5 s of lying."""
    accel = np.array([[0, 0, 1.0]] * 400 + [[4, 0, 0]] + [[1, 0, 0]] * 999)
    return fg.Recording({"accel": fg.Signal(accel, rate_hz=200, unit="g", up="z")})


@needs_arm
@pytest.mark.parametrize(
    ("name", "instructions", "ram_bytes", "flash_bytes"),
    [
        (BOURKE, 80, 512, 2 << 10),
        (BIANCHI, 310, 2 << 10, 8 << 10),
        (WANG, None, 2 << 10, 8 << 10),
        ("recommended/accel", 160, 2 << 10, 19 << 10),
        ("recommended/pre_impact", 600, 2 << 10, 16 << 10),
        ("sucerquia2017/c8", 400, 4 << 10, 4 << 10),
    ],
)
def test_the_budgets_hold_on_the_m4f(name, instructions, ram_bytes, flash_bytes):
    found = cost_of(name)
    assert found.complete and found.events and found.difference is None
    assert found.instructions_mean <= (instructions or cost_of(BIANCHI).instructions_mean / 3.5)
    assert found.ram_bytes <= ram_bytes and found.flash_bytes <= flash_bytes
    assert sum(found.by_node.values()) == pytest.approx(found.instructions_mean)


@needs_arm
def test_soft_floats_cost_more_and_decide_the_same():
    hard, soft = cost_of(BIANCHI), cost_of(BIANCHI, M0PLUS)
    assert (soft.events, soft.difference) == (hard.events, None)
    assert soft.instructions_mean > 5 * hard.instructions_mean
    # The library's instructions count to the node that called it.
    assert next(iter(soft.by_node)) == "gravity"


@needs_arm
@pytest.mark.parametrize("target", [M4F, M0PLUS])
def test_the_counts_are_those_of_stepping_through_each_instruction(target):
    """The product counts whole blocks. Here unicorn stops at each instruction, but for those of
    an IT block whose condition fails, which the M4F executes as no-ops."""
    detector = Detector(fg.load(BOURKE), "detector")
    binary = firmware.cross_build(detector, TARGETS[target].toolchain)
    emulator, steps, past_end = TARGETS[target].simulator(binary), [], [0]

    def count(cpu, address, size, _):
        if address == binary.step.start:
            steps.append(0)
        if steps and address >= binary.sections[".text"][0] and address not in range(*past_end):
            steps[-1] += 1
            first, second = cpu.mem_read(address, 2)
            if second == 0xBF and (mask := first & 15):  # IT: count its instructions here
                end, length = address + 2, 5 - (mask & -mask).bit_length()
                for _ in range(length):
                    end += 4 if cpu.mem_read(end, 2)[1] >= 0xE8 else 2
                steps[-1] += length
                past_end[:] = address + 2, end

    emulator._cpu.hook_add(unicorn.UC_HOOK_CODE, count)
    replay = Replay(detector, emulator)
    replay.give({"accel": short_fall().signals["accel"].values[390:1100]})
    assert [event.kind for event in replay.run()] == ["fall"]
    assert len(steps) == 710
    assert (sum(emulator.instructions.values()), emulator.worst_step) == (sum(steps), max(steps))


@needs_arm
def test_the_sizes_are_those_of_a_build_by_hand(tmp_path):
    """Bianchi's needs no library on the M4F, so its object is all that it adds to a firmware."""
    fg.export(BIANCHI, tmp_path, name="d")
    (tmp_path / "state.c").write_text('#include "d.h"\nd_state state;\n')
    flags = (*TARGETS[M4F].toolchain.compiler[1:], *C_FLAGS, *WARNINGS, "-fstack-usage")
    shell("arm-none-eabi-gcc", *flags, "-c", "d.c", "state.c", cwd=tmp_path)
    total = shell("arm-none-eabi-size", "-t", "d.o", "state.o", cwd=tmp_path).splitlines()[-1]
    text, data, bss = map(int, total.split()[:3])
    lines = (tmp_path / "d.su").read_text().splitlines()
    frames = {line.split("\t")[0].rpartition(":")[2]: int(line.split("\t")[1]) for line in lines}
    found = cost_of(BIANCHI)
    assert found.all_calls_flash_bytes == pytest.approx(text, abs=32) and data == 0
    assert text / 2 < found.flash_bytes < text
    assert found.ram_bytes == bss
    assert found.stack_bytes - frames.pop("d_step") in (0, *frames.values())  # one stage at a time


@needs_arm
def test_a_graph_that_is_too_large_is_measured_and_said_to_be(capsys):
    pressure = fg.Signal(np.linspace(1e5, 1e5 + 9, 200), rate_hz=10, unit="Pa")
    recordings = [fg.Recording({"pressure": pressure})]
    report = measure_target(fg.load("sun2019/knn"), TargetRequest(M0PLUS), recordings)
    assert report["flash_bytes"] > 32 << 10 and not report["fits"] and report["events_match"]
    print_target(report)
    assert "too large for an STM32L031K6" in capsys.readouterr().out


@needs_arm
def test_a_binary_that_decides_otherwise_fails(monkeypatch, capsys):
    def blunted(graph, *more):
        return Detector(graph.with_params(impact_level="9 g"), *more)

    monkeypatch.setattr(cost, "Detector", blunted)
    report = measure_target(fg.load(BOURKE), TargetRequest(M4F), [short_fall()])
    with pytest.raises(typer.Exit):
        enforce_budget(report)
    assert "Python has 'fall' at 2.000 s" in capsys.readouterr().err


@needs_arm
def test_a_long_run_stops_at_the_limit_and_says_so(monkeypatch, capsys):
    monkeypatch.setattr(cost, "MAX_INSTRUCTIONS", 20_000)
    report = measure_target(fg.load(BOURKE), TargetRequest(M4F), [short_fall()])
    assert report["samples"] < 1000 and report["events_match"]
    assert "stopped at its limit" in capsys.readouterr().err


@needs_arm
def test_a_budget_is_met_at_its_figure_and_passed_just_under(monkeypatch):
    found = cost_of(BOURKE)
    monkeypatch.setattr(cost, "measure", lambda *_: found)
    figures = (found.instructions_mean, found.instructions_max)
    sizes = (found.flash_bytes, found.ram_bytes, found.stack_bytes)
    for less in (0, 1):
        request = TargetRequest(M4F, *(n - less for n in figures), *(f"{n - less}B" for n in sizes))
        report = measure_target(fg.load(BOURKE), request, [short_fall()])
        assert len(report["over_budget"]) == 5 * less
    assert not replace(found, stack_bytes=64 << 10).fits


@needs_arm
def test_profile_reports_power_and_fails_over_a_budget(cli):
    budgets = ("--max-instructions", 10, "--max-ram", "2KiB")
    done = cli("profile", BOURKE, "--target", M4F, *budgets, "--json", code=1)
    report = json.loads(done.stdout)["target"]
    assert report["over_budget"] == [{"key": "instructions_mean", "limit": 10}]
    assert "over the budget of 10" in done.stderr and report["simulated"]
    assert report["instructions_mean"] < report["instructions_max"]
    # 84 µA a MHz, 1.5 cycles an instruction, 200 Hz and 2 V
    computing_uw = 84 * 1.5 * report["instructions_mean"] * 200 / 1e6 * 2
    power = report["power"]
    assert power["computing_uw"] == pytest.approx(computing_uw)
    assert power["total_uw"] == pytest.approx(3.0 * 2 + 9.6 * 2 + computing_uw)
    assert power["battery_days"] == pytest.approx(220_000 / (power["total_uw"] / 2) / 24)
    awake, resting = power["data_sheets"], power["wake_on_motion"]
    assert 0.1 < resting["asleep"] < 0.9 and resting["sampling_uw"] == awake["sampling_uw"]
    assert resting["transfer_uw"] == pytest.approx(awake["transfer_uw"] * (1 - resting["asleep"]))
    assert resting["battery_days"] > awake["battery_days"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "cortex-m4"}, "cortex-m4f"),
        ({"max_ram": "2KiB"}, "need a target"),
        ({"target": M4F, "max_flash": "8 kilos"}, "such as 512"),
        ({"target": M4F, "max_instructions": float("nan")}, "a number of instructions"),
    ],
)
def test_a_mistyped_flag_is_refused_before_any_work(options, message):
    with pytest.raises(fg.FallgraphError, match=message):
        TargetRequest(**options)


def test_a_missing_toolchain_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    with pytest.raises(fg.FallgraphError, match="apt install gcc-arm-none-eabi libnewlib"):
        TargetRequest(M4F)
