"""The reduction of patients, and slow models, as tasks."""
