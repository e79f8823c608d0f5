"""Patient-specific seizure prediction: labels, protocols, alarms and scores."""
