"""A study as chunks of work, and where they run."""
