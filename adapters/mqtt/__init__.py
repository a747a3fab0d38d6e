"""MQTT: the clients, their TLS and topics, and the embedded broker."""
