"""Compiled code, which solves a batch of outages side by side."""
