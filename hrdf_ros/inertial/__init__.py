"""What a gyro adds to a track: dead reckoning, averages and its bias."""
