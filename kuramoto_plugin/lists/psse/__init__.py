"""The files in which PSS/E lists contingencies, subsystems and monitored elements."""
