"""This package builds the exported C, runs it on this computer or in a simulator, and counts."""
