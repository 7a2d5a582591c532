"""Solvers whose answers are exact for a product-form network."""
