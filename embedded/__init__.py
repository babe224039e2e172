"""This package turns a graph into C, and measures that C on simulated processors."""
