"""A Study to a Plan: blocks, and estimates of their cost and size. No I/O."""
