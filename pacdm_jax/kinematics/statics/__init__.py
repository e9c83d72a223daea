"""Statics: the forces that hold a mechanism still."""
