"""JMVA model files, read and written."""
