"""This module defines what reading gives: a recording, and where each of its signals came from."""

from dataclasses import dataclass, field
from typing import Any

from fallgraph.recordings.errors import RecordingError
from fallgraph.recordings.reading.options import Options
from fallgraph.recordings.signals import Recording

_KEY_AND_UNIT = {"rate_hz": ("rate", "Hz"), "range_g": ("range", "g"), "start_s": ("start", "s")}
_NEVER_WRAP = 1000  # a line width that keeps each list of columns on one line


@dataclass
class Reading:
    """Holds a recording, with where each signal came from and how to read it again."""

    recording: Recording
    origins: dict[str, dict[str, Any]] = field(default_factory=dict)  # as `inspect` shows them
    found: dict[str, Options] = field(default_factory=dict)  # that would read each signal again

    def description(self) -> str:
        """Return the YAML that reads this recording, and others from its logger, alike."""
        import yaml

        recording = self.recording
        if not self.found:
            raise RecordingError(
                f"{recording.source} is a public data set's file, and needs no description."
            )
        document = {
            "format": 1,
            "worn": recording.worn,
            "height": recording.height_m and f"{recording.height_m:g} m",
            "simulated": recording.simulated,
            "signals": {name: _entry(options) for name, options in self.found.items()},
        }
        stated = {key: value for key, value in document.items() if value}
        return "# Edit this, and apply it with --describe.\n" + yaml.safe_dump(
            stated, sort_keys=False, allow_unicode=True, default_flow_style=None, width=_NEVER_WRAP
        )


def _entry(options: Options) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for name, value in options.given().items():
        if name in _KEY_AND_UNIT:
            key, unit = _KEY_AND_UNIT[name]
            entry[key] = f"{value:.10g} {unit}"
        else:
            entry[name] = {"columns": list, "where": dict}.get(name, lambda same: same)(value)
    return entry
