"""Learn the noise of the motion and of the sensors from a recording."""
