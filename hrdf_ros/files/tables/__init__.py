"""Tables as people keep them: separated text in any dialect, and NumPy files."""
