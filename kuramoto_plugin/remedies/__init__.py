"""What to do about a violation: sensitivities, transfer limits, redispatch and switching."""
