"""Integrating the equations of motion."""
