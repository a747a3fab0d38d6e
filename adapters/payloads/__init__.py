"""What loggers publish. Each format is parsed to named series, and one decoder maps those."""
