"""The HTTP API and page over running and reporting."""
