"""The range of one drive: joint limits and dead points."""
