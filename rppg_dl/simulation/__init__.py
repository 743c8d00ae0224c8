"""Synthetic traces and videos with a known pulse."""
