"""Find what is wrong with sensors by holding them against each other, without truth."""
