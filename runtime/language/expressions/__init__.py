"""Expressions: they are parsed, and then expanded into ordinary nodes."""
