"""Modes measured from the samples alone, and the judgements that rest on them."""
