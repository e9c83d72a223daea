"""The closure equations and their derivatives, as arrays and unrolled into scalars."""
