"""Finds the alarms that are under way when the samples end."""

import math

from fallgraph.runtime.language.machines import can_emit, emitter
from fallgraph.runtime.results import Pending
from fallgraph.runtime.streaming.driver import Driver
from fallgraph.runtime.streaming.health import SUSPECT, VALID


def pending_alarms(driver: Driver) -> list[Pending]:
    """Return the events that would follow if the wearer stayed still.

    A copy of the loop runs on through its look-ahead, as in a gap. An event that it gives then is
    pending, and so is any that its state machines may still emit.
    """
    program = driver.loop.program
    if not (program.events and driver.segments):
        return []
    loop, events = driver.loop.copy(), []
    end_s, stop = loop.seconds(loop.first_tick + loop.ticks), loop.ticks + program.look_ahead_ticks
    fill_values = [driver.fill_value(i) for i in range(len(driver.queues))]
    for i, cursor in enumerate(driver.cursors):
        if cursor.status in (VALID, SUSPECT):
            loop.mark_missing(i, True)
    while driver.running and loop.ticks < stop:
        arrays = []
        for i in driver.order:
            ticks, samples = driver.queues[i].period
            count = math.ceil(stop * samples / ticks) - loop.samples_taken(i)
            arrays.append(
                driver.queues[i].repeated(fill_values[i], count + (i != driver.order[-1]))
            )
        before = loop.ticks
        events += loop.call(arrays)
        if loop.ticks == before:
            break
    found = [Pending(event.kind, event.time_s) for event in events if event.time_s < end_s]
    for event in program.events:
        machine, code = emitter(event.when.signal)
        if not machine:
            continue
        state, since_onset = (
            int(loop.state[program.node_state[machine.name, key].variable.name])
            for key in ("state", "since_onset")
        )
        if can_emit(machine, state, code):
            onset = int(loop.state[program.clocks[machine.rate].name]) - machine.lag - since_onset
            found.append(
                Pending(event.name, float(loop.first_tick / program.rate + onset / machine.rate))
            )
    return list(dict.fromkeys(found))
