"""Estimation without a measured input."""
