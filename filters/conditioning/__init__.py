"""What stands between a real sensor and a textbook filter."""
