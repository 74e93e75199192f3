"""Outage lists, monitors, scenarios and oscillator networks, from files."""
