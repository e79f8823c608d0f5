"""Ways out of a store."""
