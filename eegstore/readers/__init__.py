"""File formats, corpus layouts and the tables that people write."""
