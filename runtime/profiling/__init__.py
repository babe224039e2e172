"""This package measures where a graph's time and memory go on this computer."""
