"""This package takes samples to events: gaps, resampling, snapshots and many wearers."""
