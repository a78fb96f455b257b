"""Whole runs of the tracker, read back for a picture."""
