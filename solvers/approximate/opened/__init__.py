"""Closed chains replaced by Poisson streams (Bahadori, chapter 5)."""
