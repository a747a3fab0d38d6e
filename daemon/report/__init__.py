"""What `replay` writes to files: the report for people, and the histories for other programs."""
