"""Measuring a signal's rate on its first rows, and setting up the grid that its samples go on."""

from dataclasses import dataclass

import numpy as np

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.table import Repairs
from fallgraph.recordings.kinds import KINDS
from fallgraph.recordings.reading.check import FirstSamples
from fallgraph.recordings.reading.clock_fit import ClockFit
from fallgraph.recordings.reading.columns import Pick
from fallgraph.recordings.reading.decoder import Decoder, empty_rows, refuse_mostly_broken
from fallgraph.recordings.reading.timing import rate
from fallgraph.recordings.reading.timing.grid import Grid
from fallgraph.recordings.reading.timing.stamp_column import USUAL_UNITS
from fallgraph.recordings.signals import Samples

SPARSE_SHARE = 0.05  # if an empty row follows more of the samples, it is another signal's row
SAME_RATE = 0.005  # rates that differ by less than this share are not worth telling apart
_SPARSE_SHARE_OF_ZEROS = 0.5  # zeros are also how a sensor drops out, so they must show more
_ONE_STEP = 1.5  # in steps: two samples that are closer have lost none between them
_MOST_ROWS = 0.8  # the share of the empty rows that must take no time
_SLOWEST_MOTION_HZ = 1.0  # a slower accelerometer shows no movement, so its time unit is wrong
_SLOWEST_OTHER_HZ = 0.005  # a barometer may be read only every few minutes
_FASTEST_HZ = 10_000.0  # no wearable's sensor is faster
_LIKELY_HZ = (3, 3000)  # spans a factor of 1000, so that one time unit fits


@dataclass
class RateFit:
    """This class holds what the first rows show of a signal's rate. Times are on the file's
    clock."""

    rate_hz: float  # of the grid
    rows_hz: float  # how many rows there are in a second, which is less if some are lost
    first_s: float
    last_s: float
    first_row_s: float  # of the first row with a time, which may hold no sample of this signal


def fit_rate(
    clock: ClockFit, raw_times: Samples, raw_values: Samples
) -> tuple[RateFit, FirstSamples, Repairs]:
    """Set up the decoder's grid. Return the fit, the first samples and the repairs made to them."""
    decoder, pick, options = clock.decoder, clock.pick, clock.options
    _find_sparse_rows(decoder, raw_times, raw_values)
    trial = decoder.fresh()
    times, values = trial.samples(raw_times, raw_values, final=True)
    refuse_mostly_broken(pick, trial.repairs, len(values))
    decoder.latest_s = trial.latest_s
    if len(times) < 2:
        raise RecordingError(f"{pick} has fewer than two rows with a time. Check --time-column.")
    may_repeat = pick.kind == "acceleration"
    may_repeat |= bool(clock.shares_rows and clock.leader and clock.leader.decoder.repeat_filter)
    is_timed = decoder.stamps is not None and not clock.is_unitless
    if is_timed and may_repeat and (period_s := rate.held_period_s(times, values)):
        decoder.repeat_filter = rate.RepeatFilter(period_s)
        times, values = rate.RepeatFilter(period_s).push(times, values)
        clock.notes.append("rows that only repeat its last value are left out")
    tick_s, packet_s = decoder.clock.tick_s, decoder.clock.packet_s
    radio_rows = round(tick_s / packet_s) if packet_s and not decoder.repeat_filter else 0
    rate_hz, jitter = rate.fit_rate(times, radio_rows)
    unsure_rows = 0.0
    if radio_rows:
        other = decoder.fresh()
        other.clock.ends_at_stamp = True
        ended = other.samples(raw_times, raw_values, final=True)[0]
        whole = ended[: max(len(ended) - radio_rows, len(ended) // 2)]  # the last may be cut
        fits = (rate_hz, jitter), rate.fit_rate(whole, radio_rows)
        rate_hz, unsure_rows = min(fits, key=lambda fit: fit[1])
    slowest_hz = _SLOWEST_MOTION_HZ if KINDS[pick.kind].is_vector else _SLOWEST_OTHER_HZ
    if not (slowest_hz <= rate_hz <= _FASTEST_HZ or (options.rate_hz and rate_hz)):
        raise RecordingError(_unlikely_rate(pick, rate_hz, decoder.seconds_per_unit))
    rate_hz = rate.round_rate(rate_hz, len(times), clock.stated_hz, unsure_rows)
    column = decoder.stamps.columns[-1] if decoder.stamps else None
    head = FirstSamples(pick, options, times, values, rate_hz, column, clock.rival_rates_hz)
    grid_hz = _grid_rate(clock, rate_hz)
    decoder.grid = Grid(grid_hz, jitter, False, round(tick_s * rate_hz), radio_rows)
    first_s, last_s = float(times[0]), float(times[-1])
    rows_hz = len(times) / max(last_s - first_s, rate.TINY) / decoder.time_scale
    first_row_s = float(raw_times[np.isfinite(raw_times)][0] * decoder.seconds_per_unit)
    return RateFit(grid_hz, rows_hz, first_s, last_s, first_row_s), head, trial.repairs


def _find_sparse_rows(decoder: Decoder, times: Samples, values: Samples) -> None:
    """Tell the decoder whether empty rows are other signals' rows, and not lost samples."""
    # Empty rows in a long run are a gap. Strewn between samples, they are other signals' rows.
    for or_zeros in (False, True) if KINDS[decoder.pick.kind].is_primary else (False,):
        empty = empty_rows(values, or_zeros)
        share = np.sum(~empty[:-1] & empty[1:]) / max(np.sum(~empty), 1)
        if share > (_SPARSE_SHARE_OF_ZEROS if or_zeros else SPARSE_SHARE) and not decoder.sparse:
            decoder.sparse, decoder.zeros_are_empty = True, or_zeros
    # So are a few that take no time between their neighbours, as a status line does.
    lone = np.flatnonzero(np.isnan(values[1:-1]).any(1))
    spans_s = (times[lone + 2] - times[lone]) * decoder.seconds_per_unit
    if len(lone) and not decoder.clock.tick_s:
        decoder.sparse |= bool(np.mean(spans_s < _ONE_STEP * decoder.clock.step_s) > _MOST_ROWS)


def _grid_rate(clock: ClockFit, rate_hz: float) -> float:
    """Return the rate to use. If the user gives one, scale the timestamps to fit it."""
    decoder, leader, nominal_hz = clock.decoder, clock.leader, clock.table.metadata.rate_hz
    is_timed = decoder.stamps and not clock.is_unitless
    given_hz = clock.options.rate_hz or (nominal_hz if clock.is_unitless and not leader else None)
    if given_hz and not (decoder.stamps is None and decoder.sparse and leader):
        decoder.time_scale = rate_hz / given_hz
        if abs(decoder.time_scale - 1) > SAME_RATE and is_timed:
            clock.notes.append(
                f"taken at {given_hz:g} Hz as you asked, though its stamps give "
                f"{rate_hz:.6g} Hz, so times differ from the file's"
            )
        return given_hz
    if clock.main and (leader or (decoder.stamps and not clock.main.is_unitless)):
        decoder.time_scale = clock.main.decoder.time_scale
    elif nominal_hz and abs(rate_hz / nominal_hz - 1) > SAME_RATE:
        clock.notes.append(
            f"{rate_hz:.6g} Hz by its stamps, though the header says {nominal_hz:g} Hz"
        )
    return rate_hz / decoder.time_scale


def _unlikely_rate(pick: Pick, rate_hz: float, seconds: float) -> str:
    cause = f"{pick} would have a rate of {rate_hz:.3g} Hz, which cannot be right."
    for unit, unit_s in USUAL_UNITS.items():
        if _LIKELY_HZ[0] <= (other_hz := rate_hz * seconds / unit_s) < _LIKELY_HZ[1]:
            cause += f" If its times are in {unit}, give --time-unit {unit} for {other_hz:.4g} Hz."
    return f"{cause} To ignore them, give the rate, as in --time-column none --rate 100."
