"""Second opinions for the tests. Nothing here imports structwatch."""
