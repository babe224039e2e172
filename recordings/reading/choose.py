"""This module turns tables into named signals: which table and which columns hold each."""

from dataclasses import replace

import polars as pl

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.formats.names import sensor_of_title
from fallgraph.recordings.formats.table import DataTable
from fallgraph.recordings.kinds import KINDS, SECONDARY_VECTORS
from fallgraph.recordings.reading import columns, unnamed
from fallgraph.recordings.reading.check import ask_which, first_rows
from fallgraph.recordings.reading.columns import Pick
from fallgraph.recordings.reading.options import KIND_OF_SIGNAL, Options, Request
from fallgraph.recordings.reading.tables import narrowed, neighbours, tables_of, with_gravity

Chosen = dict[str, tuple[Pick, Options]]
_QUOTED_CHARACTERS = 50


def _picks_in(
    table: DataTable, kind: str, options: Options, taken: list[Pick], notices: list[str]
) -> list[Pick]:
    if options.columns:
        return [] if options.columns == ("none",) else [columns.chosen(table, kind, options)]
    if kind == "acceleration":
        return columns.accelerations(table, options)
    if kind != "pressure":
        return columns.vectors(table, kind)
    used = {i for pick in taken if pick.table.name == table.name for i in pick.columns}
    return columns.pressures(table, options, used, notices) or unnamed.pressures(table, used)


def _restore_gravity(picks: list[Pick], tables: list[DataTable], options: Options) -> list[Pick]:
    """If every first choice lacks gravity, look for it in the other tables."""
    if not all(pick.is_second_choice for pick in picks):
        return picks
    options = replace(options, columns=None)
    for pick in (pick for pick in picks if pick.gravity_removed):
        for table in [*neighbours(pick.table), *tables]:
            if table.name == pick.table.name:
                continue
            is_gravity = sensor_of_title(table.stem) == "gravity"
            source = with_gravity(pick.table, table) if is_gravity else table
            for found in columns.accelerations(source, options) if source else []:
                if not found.is_second_choice:
                    found.notes = [
                        f"with {table.name}, since {pick.table.name} has gravity removed"
                        if is_gravity
                        else f"in place of {pick.table.name}, which has gravity removed"
                    ]
                    return [*picks, found]
    return picks


def candidates(
    tables: list[DataTable], kind: str, options: Options, taken: list[Pick], notices: list[str]
) -> list[Pick]:
    """Return the best-ranked columns for one kind of sensor, from all the tables."""
    picks, errors, among = [], [], narrowed(tables, options)
    for table in among:
        try:
            picks += _picks_in(table, kind, options, taken, notices)
        except RecordingError as error:
            if not options.columns:
                raise
            errors.append(error)  # the named columns need be in only one of the tables
    if errors and not picks:
        raise errors[0]
    if options.columns and len(picks) > 1:  # x, y and z are in every sensor's table
        own = (
            ""
            if kind == "acceleration"
            else next(n for n in (*SECONDARY_VECTORS, "") if _is(n, kind))
        )
        picks = [pick for pick in picks if sensor_of_title(pick.table.stem) == own] or picks
    if kind == "acceleration":
        picks = _restore_gravity(picks, tables, options)
        if not options.columns and all(pick.gravity_removed for pick in picks):
            bare = [table for table in among if not columns.triples(table)]
            picks += [pick for table in bare for pick in unnamed.accelerations(table, options)]
    best = min((pick.rank for pick in picks), default=None)
    # "chest x" stands beside "accel x" as a signal of its own, and not as a worse candidate.
    apart = len({pick.place for pick in picks}) > 1
    return [
        pick
        for pick in picks
        if pick.rank == best or (apart and pick.place and not pick.is_second_choice)
    ]


def _is(name: str, kind: str) -> bool:
    return not name or KIND_OF_SIGNAL[name] == kind


def _only(picks: list[Pick], name: str, options: Options) -> Pick:
    if len(picks) > 1:
        raise ask_which(name, picks, options)
    return picks[0]


def _name_all(picks: list[Pick], plain: str, places: tuple[str, ...], options: Options) -> Chosen:
    """Name each candidate for where it was worn, or else with the `plain` name."""
    groups: dict[str, list[Pick]] = {}
    for pick in picks:
        is_placed = len(picks) > 1 and pick.place in places
        groups.setdefault(str(pick.place) if is_placed else plain, []).append(pick)
    rivals = groups.get("accel", [])
    at_waist = [pick for pick in rivals if pick.place == "waist"]
    if at_waist and len(rivals) > 1 and len({pick.table.name for pick in rivals}) == 1:
        at_waist[0].notes.append("the sensor at the waist; --columns chooses another")
        groups["accel"] = at_waist
    names = [name for name in KIND_OF_SIGNAL if name in groups]
    return {name: (_only(groups[name], name, options), options) for name in names}


def _in_same_table(picks: list[Pick], main: Pick | None) -> list[Pick]:
    """Return the candidates in the accelerometer's own table or struct, or else all."""
    return [pick for pick in picks if main and pick.table.name == main.table.name] or picks


def choose(tables: list[DataTable], request: Request, notices: list[str]) -> Chosen:
    """Decide which columns hold each signal. The main signal comes first."""
    chosen = _described(tables, request, notices) if request.signals else {}
    if not request.signals:
        chosen = _found(tables, request, notices)
    main, options = next(iter(chosen.values()))
    for name in (name for name in request.general if name not in chosen):
        picks = _in_same_table(
            [pick for table in tables for pick in columns.general(table, name)], main
        )
        if len(picks) == 1:
            chosen[name] = picks[0], _of_table(picks[0], main, options)
    return chosen


def _of_table(pick: Pick, main: Pick, options: Options) -> Options:
    """Return the main signal's time options, if this table is laid out like its table."""
    is_alike = pick.table.columns[0] == main.table.columns[0]
    return options.of_the_table() if is_alike else Options()


def _found(tables: list[DataTable], request: Request, notices: list[str]) -> Chosen:
    """Choose the signals when no description names them."""
    flags = request.acceleration
    found = candidates(tables, "acceleration", flags, [], notices)
    chosen = _name_all(found, "accel", ("chest", "abdomen"), flags)
    main = chosen["accel"][0] if "accel" in chosen else next(iter(found), None)
    barometers = candidates(tables, "pressure", request.pressure, found, notices)
    if flags.table:
        barometers = _in_same_table(barometers, main)
    for name, (pick, options) in _name_all(
        barometers, "pressure", ("reference_pressure",), request.pressure
    ).items():
        alone = replace(flags.of_the_table(), rate_hz=flags.rate_hz)
        chosen[name] = pick, options.over(_of_table(pick, main, flags) if main else alone)
    for name in (name for name in SECONDARY_VECTORS if KIND_OF_SIGNAL[name] in request.kinds):
        if main and (partner := _secondary_vector(name, tables, main, request, notices)):
            chosen[name] = partner, request.flags_for(name).over(_of_table(partner, main, flags))
    if not chosen and request.general:
        picks = [(n, p) for n in request.general for t in tables for p in columns.general(t, n)]
        chosen = {name: (pick, replace(flags, unit=None)) for name, pick in picks[:1]}
    used = {pick.table.name for pick, _ in chosen.values()}
    notes = " ".join(note for pick, _ in chosen.values() for note in pick.notes)
    for table in sorted(tables, key=lambda table: -len(table.columns)):
        if table.name in used or table.name in notes or (table.may_be_skipped and chosen):
            continue
        if not (chosen and (columns.triples(table) or request.general)):
            raise _nothing_found(table, notices)
        if not request.general and not columns.has_other_sensor(table):
            notices.append(f"{table.name} is left out: it adds no signal that a graph takes.")
    if request.pressure.unit and not barometers:
        raise RecordingError(
            "--pressure-unit is given, but no column holds pressure. Name it with "
            "--pressure-column."
        )
    if request.gyro.unit and "gyro" not in chosen and "angular_velocity" in request.kinds:
        notices.append("--gyro-unit had no effect: name the gyroscope with --gyro-columns.")
    unused = flags.given().keys() & {"unit", "up", "forward", "range_g", "calibrate"}
    if unused and not found:
        notices.append(
            f"There is no acceleration here, so {', '.join(sorted(unused))} had no effect."
        )
    return chosen


def _secondary_vector(
    name: str, tables: list[DataTable], main: Pick, request: Request, notices: list[str]
) -> Pick | None:
    """Find the gyroscope or magnetometer on the accelerometer's axes, or None if unsure."""
    options, table = request.flags_for(name), main.table
    if main.table.where and request.acceleration.where:
        tables = [table, *(other for other in tables if other.where)]
    picks = candidates(tables, KIND_OF_SIGNAL[name], options, [], notices)
    picks = _in_same_table([pick for pick in picks if pick.place in (None, main.place)], main)
    if len(picks) > 1:
        own = set(main.words.split())
        shared = [len(own & set(pick.words.split())) for pick in picks]
        picks = [pick for pick, count in zip(picks, shared, strict=True) if count == max(shared)]
    axes = [table.meanings[column].axis for column in main.columns]
    why = "there are several" if len(picks) > 1 else ""
    if not options.columns and None not in axes and axes != ["x", "y", "z"]:
        why = "the acceleration's axes were put in another order"
    if picks and why:
        hint = "--gyro-columns" if name == "gyro" else "a description"
        notices.append(f"{name} is left out, as {why}. Name its columns with {hint}.")
    return picks[0] if picks and not why else None


def _described(tables: list[DataTable], request: Request, notices: list[str]) -> Chosen:
    """Choose the signals that a description names."""
    chosen: Chosen = {}
    for name in dict.fromkeys([*KIND_OF_SIGNAL, *request.signals]):
        if name not in request.signals:
            continue
        path, options = request.signals[name]
        among = tables_of([path], notices) if path else tables
        # Signals of one file share its rows, and with them its clock.
        among = [next((p.table for p, _ in chosen.values() if _same(p, t)), t) for t in among]
        if not among:
            raise RecordingError(f"The description gives no 'file' for '{name}'. Add one.")
        taken = [pick for pick, _ in chosen.values()]
        picks = candidates(among, KIND_OF_SIGNAL.get(name, "signal"), options, taken, notices)
        if options.columns == ("none",):
            continue
        if not picks:
            hint = f"Give 'columns' for '{name}' in the description."
            raise _nothing_found(among[0], notices, hint)
        placed = [
            pick
            for pick in picks
            if (pick.place == name) == (name in ("chest", "abdomen", "reference_pressure"))
            and pick.place in (name, None, "waist")
        ]
        picks = placed or picks
        if len(picks) > 1 and not KINDS[picks[0].kind].is_primary:
            raise RecordingError(f"'{name}' fits {picks[0]} and {picks[1]}. Give its 'table'.")
        chosen[name] = _only(picks, name, options), options
    if not chosen:
        raise RecordingError("The description names no signal. Add one under 'signals'.")
    return chosen


def _same(pick: Pick, table: DataTable) -> bool:
    mine = pick.table
    return (mine.name, mine.columns, mine.where) == (table.name, table.columns, table.where)


def _nothing_found(table: DataTable, notices: list[str], hint: str = "") -> RecordingError:
    everything = table.labels(range(len(table.columns)))
    sensor = sensor_of_title(table.stem)
    kind = "gravity alone, with no impacts" if sensor == "gravity" else "another sensor"
    for column, name in enumerate(table.meanings):
        if name.axis and table.preview[column].dtype == pl.String:
            cells = table.preview[column].drop_nulls()
            example = cells.filter(cells.cast(pl.Float64, strict=False).is_null()).head(1).to_list()
            quoted = str(example)[1:-1][:_QUOTED_CHARACTERS]
            return RecordingError(
                f"{table.name}: {table.label(column)} holds unreadable values such as "
                f"{quoted}. If a spreadsheet saved it, use the original file."
            )
    return RecordingError(
        f"{table.name}: found no acceleration or air pressure in {everything}. "
        + f"By its name it holds {kind}. " * bool(sensor)
        + "".join(f"{notice} " for notice in notices[:1])
        + (hint or "If it has an accelerometer's x, y and z, name them with --columns.")
        + first_rows(table)
    )
