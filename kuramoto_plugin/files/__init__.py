"""Bytes to text, tables and MATLAB values; size limits; atomic writes. Knows nothing of power."""
