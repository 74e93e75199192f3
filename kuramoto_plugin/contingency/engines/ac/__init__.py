"""The AC power flow of outages, in batches."""
