"""The HTTP server, and the two pages: the daemon's status and the report of a replay."""
