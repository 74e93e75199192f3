"""Compiled code that solves a batch of power flows side by side."""
