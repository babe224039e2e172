"""This package prints a program as Python for numba, compiles it and caches the result."""
