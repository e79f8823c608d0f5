"""The report of a prediction study."""
