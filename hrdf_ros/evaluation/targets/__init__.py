"""The same for several targets: a simulated crowd, and how tracks compare with the truth."""
