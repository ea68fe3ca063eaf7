"""Count distributions, their generating functions and inversion, and their totals."""
