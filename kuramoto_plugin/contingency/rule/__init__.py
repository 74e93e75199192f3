"""What an outage does to a grid, and what is recorded of it."""
