"""This package prints a tick's statements and names as C text."""
