"""Finding the passive coordinates."""
