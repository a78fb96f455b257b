"""Estimates that use later measurements too, for recordings."""
