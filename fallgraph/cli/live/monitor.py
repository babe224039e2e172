"""Prints a detector's events and faults, and keeps time going while the sender is silent or slow.

Rows that do not come may be lost, or late. So the detector itself only waits, and a copy of it is
run on by the wall clock. Only an alarm that comes due is taken from that copy, and it is not
printed again if the detector later comes to it too.
"""

import json
import math
import os
from dataclasses import asdict, replace
from datetime import timedelta
from pathlib import Path

from fallgraph.cli.common import notice, warn
from fallgraph.cli.live import state_file
from fallgraph.cli.live.detector import LiveDetector, live_rows
from fallgraph.cli.live.pace import LEAST_PACE, Pace
from fallgraph.cli.live.words import NO_ALARMS, fault_text, pending_text
from fallgraph.recordings.errors import FallgraphError
from fallgraph.recordings.reading.options import Request
from fallgraph.recordings.signals import Block
from fallgraph.runtime.graph import Graph
from fallgraph.runtime.language.machines import is_first_stage
from fallgraph.runtime.results import Event, Fault, Pending

SILENT_S = 3.0
SAME_EVENT_S = 0.5  # late rows may date an event a little otherwise
SAVE_EVERY_S = 1.0
COPY_EVERY_S = 1.0  # while rows trickle in, so that the copy knows what they show
MAX_ANNOUNCED = 100


class Monitor:
    """Prints events and faults. It reads no clock: each call is told the time in seconds."""

    def __init__(
        self,
        graph: Graph,
        request: Request,
        state: Path | None = None,
        faults_as_json: bool = False,
    ) -> None:
        self.detector = LiveDetector(graph, live_rows(graph, request), request)
        self._state, self._faults_as_json = state, faults_as_json
        self._first_stages = {event.name for event in graph.plan.events if is_first_stage(event)}
        self._announced: state_file.Announced = []
        self._told_until_s: dict[tuple[str, str], float] = {}  # by input and kind of fault
        self._told_repairs: set[str] = set()
        self._heard_s: float | None = None
        self._is_silent, self._pace = False, Pace()
        self._lag_s: float | None = None  # the wall clock less the stream's, when it was on time
        self._copied_s = -math.inf
        self._copy: LiveDetector | None = None
        self._held: list[Event] = []  # of the copy
        self._saved_s, self._is_saved, self._can_save = 0.0, False, True
        if state and os.path.lexists(state):
            self._announced = state_file.restore(state, self.detector)
            self._new_faults()  # the process before told of these

    def take(self, piece: bytes, now_s: float) -> None:
        """Take the bytes that have come since the last call. Call it several times a second."""
        detector = self.detector
        blocks = detector.rows.push(piece) if piece else []
        printed = self._take_blocks(blocks) if piece else 0
        if self._heard_s is None or blocks or (piece and not detector.stream):
            self._note_rows(now_s)
        elif now_s - self._heard_s >= SILENT_S and not self._is_silent:
            self._begin_silence(self._heard_s, now_s)
        printed += self._follow_wall_clock(now_s)
        self._is_saved &= not (piece or printed)
        # Events are printed before the state is saved, so a crash may repeat one but loses none.
        if not self._is_saved and (printed or not piece or now_s - self._saved_s > SAVE_EVERY_S):
            self._save()
            self._saved_s = now_s

    def finish(self) -> None:
        detector, rows = self.detector, self.detector.rows
        self._take_blocks(rows.pause() if self._state else rows.close(), final=True)
        if self._state:
            self._save()
        elif stream := detector.stream:
            self._print(stream.close())
            for pending in stream.pending:
                if not self._was_announced(pending) and (text := pending_text(pending)):
                    warn(text)
        repairs = rows.all_repairs()
        if repairs.counts:
            notice(f"In all, the input had {'; '.join(map(repairs.describe, repairs.counts))}.")
        for text in detector.stream.notices if detector.stream else ():
            notice(text)

    def _take_blocks(self, blocks: list[tuple[str, Block]], final: bool = False) -> int:
        rows = self.detector.rows
        while rows.notices:
            notice(rows.notices.pop(0))
        repairs = rows.all_repairs()
        for kind in repairs.counts.keys() - self._told_repairs:
            notice(f"The input has {repairs.describe(kind)}.")
            self._told_repairs.add(kind)
        events = self.detector.take(blocks, final) if blocks or final else []
        for fault in self._new_faults():
            self._tell(fault)
        return self._print(events)

    def _note_rows(self, now_s: float) -> None:
        """Note that rows have come, and whether they keep up with the wall clock."""
        detector, pace, was_slow = self.detector, self._pace, self._pace.is_slow
        if self._is_silent:
            notice(f"Rows are coming again, after {now_s - (self._heard_s or 0):.1f} s.")
        self._heard_s, self._is_silent = now_s, False
        if detector.stream:
            pace.add(now_s, detector.now_s)
        if pace.is_slow and not was_slow:
            about = f"its rows come at under {LEAST_PACE:.0%} of their rate"
            for name in detector.rows.channels:
                self._tell(Fault(name, "slow", pace.window_start[1], detector.now_s, about))
        elif was_slow and not pace.is_slow:
            notice("Rows are coming at their rate again.")
        if not pace.is_behind:
            self._copy, self._lag_s = None, None
        elif now_s - self._copied_s >= COPY_EVERY_S:
            if self._lag_s is None:
                self._lag_s = pace.window_start[0] - pace.window_start[1]
            self._copy, self._copied_s = None, now_s
            if self._awaits_alarm():
                self._copy, self._held = detector.fork()
            else:  # an alarm that begins later is timed from then
                self._lag_s = now_s - detector.now_s

    def _awaits_alarm(self) -> bool:
        pending = self.detector.pending_alarms()
        return any(each.kind not in NO_ALARMS and not self._was_announced(each) for each in pending)

    def _begin_silence(self, heard_s: float, now_s: float) -> None:
        detector, start_s = self.detector, self.detector.now_s
        self._is_silent = True
        for name in detector.graph.inputs:
            self._tell(
                Fault(name, "silent", start_s, start_s + now_s - heard_s, "no row is coming")
            )
        if detector.stream:
            was_timing = self._copy is not None
            self._copy, self._held = detector.fork()
            if not was_timing:
                self._lag_s = heard_s - self._copy.now_s

    def _follow_wall_clock(self, now_s: float) -> int:
        """Let the copy's time pass, and print its events once one is more than a first stage."""
        if self._copy is None or self._lag_s is None:
            return 0
        self._held += self._copy.pass_time(now_s - self._lag_s)
        if all(event.kind in self._first_stages for event in self._held):
            return 0
        due, self._held = self._held, []
        due = [event for event in due if not self._was_announced(event)]
        count = self._print(due)
        self._announced = [*self._announced, *((e.kind, e.time_s) for e in due)][-MAX_ANNOUNCED:]
        return count

    def _was_announced(self, event: Event | Pending) -> bool:
        return any(
            kind == event.kind and abs(time_s - event.time_s) <= SAME_EVENT_S
            for kind, time_s in self._announced
        )

    def _print(self, events: list[Event]) -> int:
        events = [event for event in events if not self._was_announced(event)]
        for event in events:
            if started := self.detector.rows.started:
                event = replace(event, time=started + timedelta(seconds=event.time_s))
            print(json.dumps(event.as_json()), flush=True)
        return len(events)

    def _new_faults(self) -> list[Fault]:
        new = []
        for fault in self.detector.stream.faults if self.detector.stream else ():
            told_s = self._told_until_s.get((fault.input, fault.kind), -1.0)
            new += [fault] if fault.start_s > told_s else []
            self._told_until_s[fault.input, fault.kind] = max(fault.end_s, told_s)
        return new

    def _tell(self, fault: Fault) -> None:
        detector = self.detector
        latest = detector.positions.get(fault.input, 0) - 1
        lasts = fault.end_s * detector.rate_hz(fault.input) > latest + 0.5
        warn(fault_text(fault, detector.graph, lasts))
        if self._faults_as_json:
            print(json.dumps({"fault": True, **asdict(fault)}), flush=True)

    def _save(self) -> None:
        self._is_saved = True
        try:
            if self._state:
                state_file.save(self._state, self.detector, self._announced)
        except FallgraphError as error:
            if self._can_save:
                warn(f"{error} Monitoring goes on, but a restart would lose any alarm under way.")
            self._can_save = False
        else:
            if not self._can_save:
                notice(f"{self._state} can be written again.")
            self._can_save = True
