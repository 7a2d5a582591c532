"""Approximate mean value analysis: the methods that solve for a fixed point."""
