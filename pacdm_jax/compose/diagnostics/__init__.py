"""The errors and notes of building."""
