"""The tracker for a caller's own numbers: `track` for whole arrays, and `Tracker` row by row."""
