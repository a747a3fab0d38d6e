"""Bayesian filters over the joint vector of states and parameters."""
