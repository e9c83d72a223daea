"""What a mechanism is, as plain data that is compared by value."""
