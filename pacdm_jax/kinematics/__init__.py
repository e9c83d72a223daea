"""What follows from a solved mechanism."""
