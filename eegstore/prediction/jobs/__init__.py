"""Prediction on a store: the study file, tasks and the result folder."""
