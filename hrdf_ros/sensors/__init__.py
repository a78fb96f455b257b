"""Check what a sensor measured, put it in the tracker's conventions, and make its likelihood."""
