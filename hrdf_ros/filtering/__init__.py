"""The filter, with its motions and likelihoods."""
