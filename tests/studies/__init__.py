"""Studies of the alarms. The tests run a few seeds of each, and `make validate` runs them all."""
