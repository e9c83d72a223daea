"""The paper's solver, on arrays: the methods "careful" and "homotopy", and the tests' reference."""
