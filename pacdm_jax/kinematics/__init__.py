"""Kinematics and statics of a solved mechanism, and inverse kinematics."""
