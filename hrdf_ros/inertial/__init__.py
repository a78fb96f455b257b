"""What a gyro adds to a track: dead reckoning, averages, its bias and its range."""
