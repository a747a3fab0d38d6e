"""Telling people and programs of alarms: one module for each kind of hook, and the outbox."""
