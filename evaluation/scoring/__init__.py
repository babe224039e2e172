"""This package turns events and labels into counts, confidence intervals and tables."""
