"""A study's axes, and its model evaluated over them."""
