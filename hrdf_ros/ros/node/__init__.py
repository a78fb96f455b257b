"""The managed node."""
