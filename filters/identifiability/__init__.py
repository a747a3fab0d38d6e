"""What a set of sensors can tell about a model's parameters, before any filter is run."""
