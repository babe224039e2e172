"""The workbench: a page on this machine that shows an experiment, and changes it."""
