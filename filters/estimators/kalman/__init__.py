"""The Kalman filter and its relatives, whose posterior has one peak."""
