"""The Kuramoto screen of outages, in batches."""
