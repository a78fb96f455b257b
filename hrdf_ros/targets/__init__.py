"""Several targets at once: which detection is whose, and the life of each track."""
