"""What a queueing network is, and what makes one valid."""
