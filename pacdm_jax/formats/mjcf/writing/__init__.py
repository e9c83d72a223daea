"""Writing MJCF: a new model, or a loaded file with its changes."""
