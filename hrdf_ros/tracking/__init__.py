"""The tracker: settings and stamped measurements in, estimates out. It reads no clock."""
