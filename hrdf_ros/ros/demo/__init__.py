"""Simulated sensors, and nodes that track them over DDS."""
