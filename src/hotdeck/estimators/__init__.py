"""Statistics. Each is a function of weighted sums, so a replicate can be reduced to those and dropped."""
