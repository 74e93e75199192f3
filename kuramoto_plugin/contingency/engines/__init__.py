"""The engines that solve outages: one in NumPy, and a compiled one that must agree with it."""
