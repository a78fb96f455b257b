"""The one table of settings, and the checks on their values."""
