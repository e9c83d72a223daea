"""Finding a home: closing the loops, their mobility, and which coordinates are passive."""
