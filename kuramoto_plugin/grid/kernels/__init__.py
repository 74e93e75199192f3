"""Compiled code, which expands the AC solution of a large grid."""
