"""The results of a study, in memory and on disk."""
