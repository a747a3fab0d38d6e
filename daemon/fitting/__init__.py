"""Batch posteriors: of a file for `structwatch fit`, and of stored events for the daemon."""
