"""Scoring a flag or a label of a graph against annotations, sample by sample."""
