"""Synchronization screening, warm starts and contingency analysis for PYPOWER."""
