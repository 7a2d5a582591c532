"""Parameter sweeps of product-form queueing networks."""
