"""What a sensor measured: checked, in the tracker's conventions, and as a likelihood."""
