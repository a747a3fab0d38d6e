"""Coverage-guided fuzzing of the code that reads outside input: `make fuzz`."""
