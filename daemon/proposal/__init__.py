"""From a first record to a configuration for it: what `structwatch init` works out."""
