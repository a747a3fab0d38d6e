"""Physics models, and the contract by which estimators use them."""
