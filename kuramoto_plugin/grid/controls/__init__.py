"""The controls of a grid, and the one outer loop that lets them act."""
