"""Arrays, compiled kernels and scaled arithmetic. Nothing here knows about queues."""
