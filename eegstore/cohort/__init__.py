"""The cohort model: patients, recordings, channels, events and intervals."""
