"""This package turns a column of stamps into evenly spaced samples."""
