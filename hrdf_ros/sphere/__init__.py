"""Geometry, mixtures, the HCvMD, HDMR and R&R on the unit hypersphere."""
