"""Many outages and scenarios on one factorization."""
