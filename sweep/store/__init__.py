"""The Zarr layout. No other package knows it."""
