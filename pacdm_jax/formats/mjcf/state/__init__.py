"""States and parameters, to and from MuJoCo and MJX."""
