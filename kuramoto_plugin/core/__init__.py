"""The inverse Kuramoto map on any weighted graph. Nothing here knows of power."""
