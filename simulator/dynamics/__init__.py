"""The equations of motion, the events that change them, and their time scales. No JAX."""
