"""Choosing the fastest equivalent problem, and calibrating the models behind that choice."""
