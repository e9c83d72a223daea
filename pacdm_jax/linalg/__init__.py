"""Linear algebra: on arrays, inside a lane, and on scalar expressions."""
