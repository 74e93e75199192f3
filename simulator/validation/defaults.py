"""Defaults that the command shows, apart from the modules that are slow to import."""

VALIDATION_STEPS = 20_000
"""A run that needs more has failed."""

NOMINAL_FREQUENCY = 60.0
