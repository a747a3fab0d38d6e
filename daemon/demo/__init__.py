"""The demo: a simulated building and its logger, the real daemon, and a terminal view."""
