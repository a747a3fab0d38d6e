"""Packets as the daemon's monitor receives them."""

from structwatch.adapters.payloads.packets import check_packet
from structwatch.adapters.store.entries import decode_entry, encode_entry


def decode_packet(payload, channel_names, slow_names=()):
    """Check a payload, and take it through the journal's encoding as the daemon does."""
    return decode_entry(encode_entry(check_packet(payload, channel_names, slow_names)))
