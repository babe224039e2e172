"""Sensitivity against false alarms a day, as a detector's thresholds move."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from fallgraph.evaluation.scoring.metrics import WAKING_HOURS
from fallgraph.evaluation.scoring.text import figure, paragraph
from fallgraph.recordings.table_output import format_table

MOST_ROWS = 10  # in the terminal; the JSON has every point
CURVE_CAUTION = (
    "Each threshold was moved in turn, and the best settings are shown. Picking one fits it "
    "to these data: tune --aim 'sensitivity at 1 false alarm a day' gives a fair figure."
)


@dataclass(frozen=True)
class OperatingPoint:
    """One setting of a detector, with its sensitivity and false alarms."""

    setting: dict[str, str]  # the parameter that was moved; empty for the detector as it is
    sensitivity: float
    false_alarms: int
    false_alarms_per_day: float
    # Where falls are scored on an earlier event than the hours: that event's rate in the hours.
    first_stage_per_day: float | None = None

    @property
    def costs(self) -> tuple[float, float, float]:
        return self.false_alarms_per_day, self.first_stage_per_day or 0.0, -self.sensitivity


def frontier(points: Iterable[OperatingPoint]) -> tuple[OperatingPoint, ...]:
    """Return the Pareto front, by rising false alarms. Of equal points the first is kept."""
    kept: list[OperatingPoint] = []
    for point in sorted(points, key=lambda point: point.costs):
        if not any(all(map(float.__le__, other.costs, point.costs)) for other in kept):
            kept.append(point)
    return tuple(kept)


@dataclass(frozen=True)
class TradeOff:
    """One detector's sensitivity against its false alarms, pooled over all the data sets."""

    name: str
    falls: int
    hours: float
    fall_events: tuple[str, ...]
    hour_events: tuple[str, ...]
    fitted: bool  # on some of these people
    own: OperatingPoint
    points: tuple[OperatingPoint, ...]
    why_no_curve: str | None = None  # where nothing could be moved, so that there is one point

    def as_json(self) -> dict[str, Any]:
        fields = asdict(self)
        return {
            "graph": fields.pop("name"),
            "fitted_on_scored_people": fields.pop("fitted"),
            **fields,
        }

    def __str__(self) -> str:
        count = len(self.points)
        spread = {round(k * (count - 1) / (MOST_ROWS - 1)) for k in range(MOST_ROWS)}
        shown = {p.costs: p for p in (*(self.points[k] for k in spread), self.own)}
        two_stages = self.own.first_stage_per_day is not None
        falls_on, hours_on = "+".join(self.fall_events), "+".join(self.hour_events)
        heads = ["setting", "sensitivity %", "false alarms", f"a {WAKING_HOURS} h day"]
        rows = [
            (
                ", ".join(map("=".join, p.setting.items())) or "as it is",
                figure("sensitivity", p.sensitivity),
                p.false_alarms,
                figure("false_alarms_per_day", p.false_alarms_per_day),
                figure("false_alarms_per_day", p.first_stage_per_day),
            )[: 4 + two_stages]
            for _, p in sorted(shown.items())
        ]
        heading = paragraph(
            f"{self.name}{' [fitted on some of these people]' * self.fitted}: sensitivity on "
            f"{self.falls} falls ({falls_on}) against false alarms in {self.hours:.1f} continuous "
            f"hours ({hours_on}). {self.why_no_curve or ''}"
        )
        return f"{heading}\n{format_table([heads + ['first stage a day'] * two_stages, *rows])}"
