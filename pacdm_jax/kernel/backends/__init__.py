"""Translations of a scalar program. They add no method of their own."""
