"""Pictures of mixtures, densities and runs. Only this package imports matplotlib."""
