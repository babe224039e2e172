"""This package writes a program as C, in floats or in integers."""
