"""Outage lists, scenarios and oscillator networks, from files."""
