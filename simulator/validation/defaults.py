"""Defaults that the command shows, apart from the modules that are slow to import."""

VALIDATION_STEPS = 20_000
"""A run that needs more has failed."""

NOMINAL_FREQUENCY = 60.0

CLEARING, T_END = 0.1, 5.0
"""Seconds until a fault is cleared, and until a run of the machines ends."""
FAULT_IMPEDANCE = 0.001j
