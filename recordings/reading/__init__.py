"""This package turns tables into signals: columns, clock, unit and axes, and a last check of the
outcome."""

_FORMATS = {
    "text": "A table with commas, semicolons, tabs or spaces, with or without column names.",
    "log": "A board's serial output, with stamps, labels, brackets or a line for each sensor.",
    "json": "JSON or JSON lines of records, columns or packets, such as Edge Impulse's.",
    "compressed": "gzip, bzip2 or xz of a file, and a zip or a folder of an app's export.",
    "parquet": "A Parquet or Arrow (Feather) table.",
    "numpy": "An .npz or .npy file of arrays.",
    "matlab": "A .mat file. Version 7.3, timetables and HDF5 need the 'formats' extra.",
    "workbook": "An .xlsx, .xls or .ods workbook. Needs the 'formats' extra.",
    "edf": "An EDF, EDF+ or BDF file. Needs the 'formats' extra.",
    "description": "A YAML file that names files, columns, units and axes.",
    "trial": "One file of SisFall, FallAllD, UMAFall or HAPT.",
    "axivity": "An AX3's or AX6's .cwa file, or its CSV export.",
    "metawear": "MetaWear's CSV files.",
    "shimmer": "Consensys's calibrated CSV.",
}


def formats() -> dict[str, str]:
    """Return a line about each format, and about each logger that is known by its signature."""
    from fallgraph.recordings.loggers import known_loggers

    return _FORMATS | {name: logger.about for name, logger in known_loggers().items()}
