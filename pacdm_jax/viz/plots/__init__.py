"""Figures and animations, by Matplotlib."""
