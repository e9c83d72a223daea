"""A changed copy of a mechanism that exists."""
