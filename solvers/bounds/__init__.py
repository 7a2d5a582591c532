"""Throughput bounds and the limit of large populations."""
