"""Simulated runs, and how a run compares with the truth."""
