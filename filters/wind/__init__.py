"""Wind and waves that nobody measures, but whose spectrum is known (Olivier 2017, chapter 6)."""
