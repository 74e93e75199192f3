"""Plots, trajectory files and the command."""
