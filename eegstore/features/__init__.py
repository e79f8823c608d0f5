"""Windowed features as functions of arrays."""
