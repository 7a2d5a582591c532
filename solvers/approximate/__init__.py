"""Solvers that trade exactness for a cost that grows slowly with the model."""
