"""What the integer C of the main detectors may cost, on simulated activity with falls."""

import pytest
from c_builds import needs, needs_arm

import fallgraph as fg
from fallgraph.embedded.codegen.fixed.counts import Counts
from fallgraph.embedded.codegen.source import Detector
from fallgraph.embedded.targets.cost import measure_detector
from fallgraph.embedded.targets.processors import TARGETS
from fallgraph.recordings.simulator import simulate_sequence
from fallgraph.runtime.profiling.workload import default_recording


def cost_of(name, target, recording=None, params=None, **sensors):
    graph = fg.load(name).with_params(params or {})
    detector = Detector(graph, "detector", "fixed", sensors)
    recording = recording or default_recording(graph)
    found = measure_detector(detector, graph, recording, TARGETS[target])
    assert found.complete and found.events and found.difference is None
    return found


@needs_arm
def test_bourkes_rule_on_the_m0plus():
    found = cost_of("bourke2010/impact_posture", "cortex-m0plus")
    assert found.instructions_mean <= 125 and found.instructions_max <= 400


@needs_arm
@pytest.mark.parametrize("accel", [Counts(), Counts("0.000244 g", 7.99, "x", "z")])
def test_bianchis_detector_on_the_m0plus_whatever_a_count_is(accel):
    assert cost_of("bianchi2009/pressure", "cortex-m0plus", accel=accel).instructions_mean <= 500


@needs_arm
def test_wrist_on_the_m0plus():
    # The simulated sensor is on the trunk, so its falls pass only a lower level.
    found = cost_of("recommended/wrist", "cortex-m0plus", params={"level": -3})
    assert found.ram_bytes + found.stack_bytes <= 4000 and found.all_calls_flash_bytes <= 32_000


@needs_arm
def test_trunk_on_the_m0plus():
    found = cost_of("recommended/trunk", "cortex-m0plus")
    assert found.instructions_mean <= 215
    assert found.ram_bytes + found.stack_bytes <= 2 << 10 and found.flash_bytes <= 16 << 10


@needs("avr-gcc", "gcc-avr, avr-libc and libsimavr-dev")
def test_trunk_fits_an_atmega328p_and_keeps_up():
    found = cost_of("recommended/trunk", "atmega328p")
    assert found.fits and found.keeps_up and found.target.clock_hz == 8e6


@needs("mspdebug", "clang, lld and mspdebug")
def test_wangs_detector_fits_its_msp430():
    """One fall only, since this simulator is slow."""
    found = cost_of("wang2014/low_power", "msp430", simulate_sequence("bianchi01"))
    assert found.flash_bytes <= 15_744 and found.ram_bytes + found.stack_bytes <= 1024
    assert found.keeps_up
