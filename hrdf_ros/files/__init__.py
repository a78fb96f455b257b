"""Noise sets, configs, tables and bags."""
