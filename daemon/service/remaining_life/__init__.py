"""Deterioration in the daemon: from slow readings and counted cycles to remaining life."""
