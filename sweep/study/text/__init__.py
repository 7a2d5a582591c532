"""Users' files as checked trees of text and expressions. Nothing here knows about models."""
