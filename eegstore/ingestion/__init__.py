"""Recordings and their labels, from a source into a store."""
