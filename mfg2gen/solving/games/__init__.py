"""One game, and the compiled kernels at work on it."""
