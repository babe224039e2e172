"""Giving a recording's signals one time 0, across files and clocks."""

from contextlib import suppress
from datetime import datetime, timedelta

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading.channel import Channel
from fallgraph.recordings.reading.check import check_rows, lack_of_gravity
from fallgraph.recordings.reading.choose import Chosen
from fallgraph.recordings.reading.options import Request
from fallgraph.recordings.reading.scale import UnclearScale
from fallgraph.recordings.reading.timing.date_parts import DAY_S
from fallgraph.recordings.reading.timing.stamp_column import UNIX_EPOCH

_NEAR_ZERO_S = 10.0  # a clock that starts below this was started with its own file
_NOTED_START_S = (0.05, 1e5)  # a first timestamp below is as good as 0, and one above is a date
_SAME_LENGTH_S = 0.1  # two sensors of one device start and stop within a few samples
_FURTHEST_APART_S = 30 * DAY_S  # no recording is longer
_MICROSECOND_DIGITS = 6  # all that a datetime holds


def fit_channels(
    chosen: Chosen, request: Request, notices: list[str], checked: bool = True
) -> dict[str, Channel]:
    """Fit each chosen signal, and put them all on one time axis.

    A secondary signal that cannot be read is left out with a notice, unless the user asked for it.
    """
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
                _offset_s(main, channel)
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
            offset_s = _offset_s(main, channel)
            if offset_s is None and not (channel.is_whole and _lasts_as_long(main, channel)):
                notices.append(
                    f"{name} and {main_name} share no clock, so they are taken to start together. "
                    "If they do not, give 'start' for the later one in a --describe file."
                )
            starts[name] = starts[main_name] + (offset_s or 0.0)
    earliest = min(
        [0.0, *(s for n, s in starts.items() if KINDS[channels[n].pick.kind].is_primary)]
    )
    for name, channel in channels.items():
        channel.decoder.origin_s = (
            channel.timing.first_s - (starts[name] - earliest) / channel.decoder.time_scale
        )
    zero_s = main.decoder.origin_s
    if (
        main.decoder.stamps
        and not main.clock.is_unitless
        and _NOTED_START_S[0] < abs(zero_s) < _NOTED_START_S[1]
        and not main.decoder.stamps.is_text
    ):
        main.assumed.append(f"time 0 is the file's {zero_s:.6g} s")


def _lasts_as_long(main: Channel, other: Channel) -> bool:
    """Return whether a secondary signal is as long as the main one, and so came with it."""
    return (
        not KINDS[other.pick.kind].is_primary and abs(main.span_s - other.span_s) < _SAME_LENGTH_S
    )


def _offset_s(main: Channel, other: Channel) -> float | None:
    """Return how long after `main` the other starts, or None if their clocks are unrelated."""
    offset_s = other.timing.first_s - main.timing.first_s
    if other.decoder.counted_signal:  # a line just before the first of `main` is of the same moment
        return max(offset_s, 0) * main.decoder.time_scale
    if other.clock.leader and (other.clock.shares_rows or other.decoder.stamps):
        return offset_s * main.decoder.time_scale
    mine, theirs = main.wall_clock(), other.wall_clock()
    if mine and theirs:
        offset_s += theirs[0] - mine[0]
    elif (
        main.clock.is_unitless
        or other.clock.is_unitless
        or not (main.decoder.stamps and other.decoder.stamps)
    ):
        return None
    ends_early = other.is_whole and offset_s + other.span_s < 0
    starts_late = main.is_whole and offset_s > main.span_s
    if not (ends_early or starts_late or abs(offset_s) > _FURTHEST_APART_S):
        return offset_s * main.decoder.time_scale
    if (
        not (mine and theirs)
        and min(abs(main.timing.first_s), abs(other.timing.first_s)) < _NEAR_ZERO_S
    ):
        return None
    raise RecordingError(
        f"{other.table.name} starts {offset_s:+.6g} s from {main.table.name}, and they do not "
        "overlap. If they are one recording on two clocks, give 'start' for the second in a "
        "--describe file."
    )


def started_at(channels: dict[str, Channel], notices: list[str]) -> datetime | None:
    """Return the wall-clock time of time 0. It has no zone if the file gives none."""
    for channel in channels.values():
        if wall := channel.wall_clock():
            with suppress(OverflowError, ValueError):
                seconds = round(channel.decoder.origin_s + wall[0], _MICROSECOND_DIGITS)
                moment = UNIX_EPOCH + timedelta(seconds=seconds)
                return moment.astimezone(wall[1]) if wall[1] else moment.replace(tzinfo=None)
    for channel in channels.values():
        if channel.clock.stamps_seen and channel.clock.stamps_seen.dated:
            notices.append(
                f"The dates in {channel.table.name} could be day or month first, so events have no "
                "wall-clock time. Add --time-format, such as '%d/%m/%Y %H:%M:%S.%f'."
            )
            break
    return None
