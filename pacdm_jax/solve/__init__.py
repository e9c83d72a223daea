"""Solving the closure equations for the passive coordinates: forward position kinematics."""
