"""The event loop: it journals packets, and has each structure's journal processed."""
