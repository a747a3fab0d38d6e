"""Configuration, the monitor of one structure, the service and the command line."""
