"""Finds a face and follows its skin. Only `networks`, `graph` and `weights` need torch."""
