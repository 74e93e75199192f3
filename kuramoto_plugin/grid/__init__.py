"""A power-flow case as a Kuramoto model: its voltages, losses and warm start."""
