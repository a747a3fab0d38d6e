"""The daemon's memory on disk: a journal of what came in, and checkpoints of what was learnt."""
