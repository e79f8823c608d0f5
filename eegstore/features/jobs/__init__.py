"""Feature sets on a store: planning what is missing, and computing it."""
