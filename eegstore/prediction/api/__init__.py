"""The public functions of seizure prediction."""
