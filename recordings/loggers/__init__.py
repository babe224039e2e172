"""This package defines what each known logger's files mean. A logger is one YAML file here, and no
code."""

from fallgraph.recordings.loggers.known import Logger, known_loggers, with_meaning

__all__ = ["Logger", "known_loggers", "with_meaning"]
