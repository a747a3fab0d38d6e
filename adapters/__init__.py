"""The outside world: MQTT, payloads, record files, Prometheus and the web."""
