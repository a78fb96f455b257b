"""What builds the package and sets up ./run's environment. None of it is installed."""
