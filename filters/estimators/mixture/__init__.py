"""Filters whose posterior is a sum of Gaussians."""
