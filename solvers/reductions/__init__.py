"""Exact steps that turn a network into simpler ones, and their answers back."""
