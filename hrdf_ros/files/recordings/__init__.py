"""Tables and bags as one stream of measurements and truth."""
