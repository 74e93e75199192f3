"""The Kuramoto dynamics in the time domain."""
