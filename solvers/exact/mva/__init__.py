"""Mean value analysis, and the methods built on it."""
