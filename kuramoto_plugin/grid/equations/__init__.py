"""The AC equations of a case: its admittances, its voltages and its Jacobian."""
