"""Stored envelopes, read by time."""
