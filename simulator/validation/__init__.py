"""Run a grid or a network, and hold what it does against its screening."""
