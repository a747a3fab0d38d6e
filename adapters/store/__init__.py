"""The daemon's state on disk: a journal of what came in, and checkpoints of what was learnt."""
