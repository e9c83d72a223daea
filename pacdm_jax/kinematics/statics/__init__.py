"""The forces that hold a mechanism still."""
