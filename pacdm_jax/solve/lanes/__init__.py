"""The default solver: a small JAX program for one trajectory, run for many side by side."""
