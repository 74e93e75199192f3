"""Methods that solve the AC equations, with every control frozen."""
