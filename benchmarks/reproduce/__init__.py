"""These commands reproduce the shipped models, and the accuracy figures of the docs."""
