"""A simulated sensor and the node, each in a process of its own."""
