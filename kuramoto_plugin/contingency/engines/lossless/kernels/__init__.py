"""Compiled code that screens a batch of outages side by side."""
