"""The report of a search for seizures."""
