"""Automatic sleep stages, for time that nobody has scored."""
