"""From a structure's journal to its alarms. Nothing here reads a clock, a socket or a thread."""
