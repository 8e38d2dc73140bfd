"""Studies of bounds, cost, accuracy and convergence. Each gives rows."""
