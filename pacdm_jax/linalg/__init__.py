"""Linear algebra on arrays, inside a lane, and on scalar expressions. It knows no mechanism."""
