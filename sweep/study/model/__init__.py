"""A study's `model` section, with its numbers still expressions."""
