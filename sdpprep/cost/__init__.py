"""Predictions of the time and memory that a solver needs."""
