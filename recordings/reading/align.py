"""Giving a recording's signals one time 0, across files and clocks."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading.channel import Channel
from fallgraph.recordings.reading.check import check_rows, lack_of_gravity
from fallgraph.recordings.reading.choose import Chosen
from fallgraph.recordings.reading.options import Request
from fallgraph.recordings.reading.scale import UnclearScale

_NEAR_ZERO_S = 10.0


def fit_channels(
    chosen: Chosen, request: Request, notices: list[str], checked: bool = True
) -> dict[str, Channel]:
    channels: dict[str, Channel] = {}
    for name, (pick, options) in chosen.items():
        main = next(iter(channels.values()), None)
        try:
            if checked:
                check_rows(pick, options)
            if pick.gravity_removed:
                if request.needs_gravity:
                    raise UnclearScale(lack_of_gravity(pick, options))
                notices.append(lack_of_gravity(pick, options))
            channel = Channel(pick, options, main)
            if checked:
                channel.check()
            if main and options.start_s is None and not KINDS[pick.kind].is_primary:
                _lead_s(main, channel)
            channels[name] = channel
        except RecordingError as error:
            is_asked_for = request.signals or options.columns or options.unit
            if KINDS[pick.kind].is_primary or is_asked_for or not main:
                raise
            notices.append(f"{name} is left out: {str(error).splitlines()[0]}")
    _align(channels, notices)
    return channels


def _align(channels: dict[str, Channel], notices: list[str]) -> None:
    """Place each signal's first sample against the first signal's."""
    main_name, main = next(iter(channels.items()))
    starts = {}
    for name, channel in channels.items():
        given_s = channel.options.start_s
        if given_s is not None:
            starts[name] = given_s
        elif channel is main:
            starts[name] = 0.0
        else:
            lead_s = _lead_s(main, channel)
            if lead_s is None and not (channel.is_whole and _lasts_as_long(main, channel)):
                notices.append(
                    f"{name} and {main_name} share no clock, so they are taken to start together. "
                    "If they do not, give 'start' for the later one in a --describe file."
                )
            starts[name] = starts[main_name] + (lead_s or 0.0)
    earliest = min(
        [0.0, *(s for n, s in starts.items() if KINDS[channels[n].pick.kind].is_primary)]
    )
    for name, channel in channels.items():
        channel.decoder.origin_s = (
            channel.first_s - (starts[name] - earliest) / channel.decoder.stretch
        )
    zero_s = main.decoder.origin_s
    if (
        main.decoder.stamps
        and not main.counts
        and 0.05 < abs(zero_s) < 1e5
        and not main.decoder.stamps.is_text
    ):
        main.assumed.append(f"time 0 is the file's {zero_s:.6g} s")


def _lasts_as_long(main: Channel, other: Channel) -> bool:
    """Arrays of a gyroscope and an accelerometer that are equally long were recorded together."""
    spans_s = [each.last_s - each.first_s for each in (main, other)]
    return not KINDS[other.pick.kind].is_primary and abs(spans_s[0] - spans_s[1]) < 0.1


def _lead_s(main: Channel, other: Channel) -> float | None:
    """How long after `main` the other starts, or None if their clocks cannot be compared."""
    lead_s = other.first_s - main.first_s
    if other.decoder.pace:  # a line just before the first of `main` is of the same moment
        return max(lead_s, 0) * main.decoder.stretch
    if other.on_clock_of and (other.shares_rows or other.decoder.stamps):
        return lead_s * main.decoder.stretch
    mine, theirs = main.wall_clock(), other.wall_clock()
    if mine and theirs:
        lead_s += theirs[0] - mine[0]
    elif main.counts or other.counts or not (main.decoder.stamps and other.decoder.stamps):
        return None
    ends_early = other.is_whole and lead_s + other.last_s - other.first_s < 0
    starts_late = main.is_whole and lead_s > main.last_s - main.first_s
    if not (ends_early or starts_late or abs(lead_s) > 30 * 86400):
        return lead_s * main.decoder.stretch
    if not (mine and theirs) and min(abs(main.first_s), abs(other.first_s)) < _NEAR_ZERO_S:
        return None
    raise RecordingError(
        f"{other.table.name} starts {lead_s:+.6g} s from {main.table.name}, and they do not "
        "overlap. If they are one recording on two clocks, give 'start' for the second in a "
        "--describe file."
    )


def started_at(channels: dict[str, Channel], notices: list[str]) -> datetime | None:
    """The wall-clock time of time 0. It has no zone if the file gives none."""
    for channel in channels.values():
        if wall := channel.wall_clock():
            with suppress(OverflowError, ValueError):
                seconds = round(channel.decoder.origin_s + wall[0], 6)
                moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
                return moment.astimezone(wall[1]) if wall[1] else moment.replace(tzinfo=None)
    for channel in channels.values():
        if channel.stamps_seen and channel.stamps_seen.dated:
            notices.append(
                f"The dates in {channel.table.name} could be day or month first, so events have no "
                "wall-clock time. Add --time-format, such as '%d/%m/%Y %H:%M:%S.%f'."
            )
            break
    return None
