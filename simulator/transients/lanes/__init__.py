"""Many runs at once, one in each SIMD lane, in machine code that is made for the grid's models."""
