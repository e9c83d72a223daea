"""Loading and saving mechanisms, and reading and writing tables of motions."""
