"""Deciding a signal's unit from what is stated and from its first values."""

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading import scale
from fallgraph.recordings.reading.columns import Pick
from fallgraph.recordings.signals import Samples


def fit_unit(
    pick: Pick, given: str | None, values: Samples, accel: Pick | None, notes: list[str]
) -> tuple[str, float]:
    """Return the file's unit, and the factor that converts it to the kind's unit.

    `given` is the user's unit, and `accel` the acceleration that was recorded with this signal.
    """
    target, metadata = KINDS[pick.kind].unit, pick.table.metadata
    if target is None:
        return given or pick.unit or "", 1.0
    stated = given or (pick.unit if scale.is_unit_of(pick.unit, target) else None)
    if pick.gravity_removed:
        unit: str | None = stated or "m/s^2"
    elif pick.kind == "acceleration":
        unit = scale.acceleration_unit(values, stated, str(pick))
    elif pick.kind == "pressure":
        unit = scale.pressure_unit(values, stated)
    elif pick.kind == "angular_velocity":
        is_moving = bool(accel and scale.is_moving(accel.first_values()))
        unit = scale.gyroscope_unit(values, stated, is_moving)
    else:
        unit = scale.field_unit(values, stated)
    if unit is None:
        raise RecordingError(_unknown_unit(pick, values, stated))
    if not stated:
        how = "a guess" if pick.gravity_removed else "judged by its size"
        notes.append(f"in {unit}, {how}")
    factor = scale.factor_of(unit, target)
    if pick.kind == "acceleration" and metadata.negated:
        factor *= -1
        notes.append("negated, since iOS reads -1 g upwards")
    if pick.kind == "acceleration" and metadata.warning:
        notes.append(metadata.warning)
    return unit, factor


def _unknown_unit(pick: Pick, values: Samples, stated: str | None) -> str:
    rows = scale.valid_rows(values)
    size = np.median(np.linalg.norm(rows, axis=1)) if len(rows) else 0
    cause = f"{pick} reads about {size:.6g}"
    if pick.kind == "pressure":
        if unit := scale.pressure_unit(values, None):
            return f"{cause}, which is not air pressure in {stated}. Give --pressure-unit {unit}."
        return (
            f"{cause}, which is not air pressure in {stated or 'Pa, hPa or kPa'}. Give its scale "
            "with --pressure-unit, or leave it out with --pressure-column none."
        )
    cause += f", too much for {stated}" if stated else ", in no stated unit"
    if pick.kind == "angular_velocity":
        return f"{cause}. Give --gyro-unit: deg/s, rad/s, or a scale such as '1/131 deg/s'."
    return f"{cause}. Give its 'unit' in a description."
