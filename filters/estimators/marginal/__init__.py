"""Filters with sigma points for the parameters alone."""
