"""Raw windows of a cohort, for models that learn from the signal itself."""
