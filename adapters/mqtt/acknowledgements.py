"""Acknowledging MQTT messages when we choose. aiomqtt would do it as soon as they are read.

This is the one place that reaches for its private paho client.
"""

from collections import OrderedDict
from collections.abc import Callable

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode

# More than MQTT has message ids, so only a flood at QoS 0 can reach it.
_MOST_AWAITED = 1 << 17
_MOST_READ_AT_ONCE = 64


class PacketAcks:
    """One connection's acknowledgements, sent in order of arrival (MQTT 3.1.1, section 4.6)."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._paho = client._client
        self._paho.manual_ack_set(True)
        self._read_one, self._paho.loop_read = self._paho.loop_read, self._read_all  # type: ignore[method-assign]
        self._count = 0
        self._awaited: OrderedDict[int, tuple[int, int]] = OrderedDict()
        self._granted: set[int] = set()
        self._unsubscribed: set[str] = set()

    @property
    def is_full(self) -> bool:
        return len(self._awaited) >= _MOST_AWAITED

    def expect(self, message: aiomqtt.Message) -> Callable[[], None]:
        """Return the function that acknowledges a message."""
        self._count = number = self._count + 1
        self._awaited[number] = message.mid, message.qos
        return lambda: self._grant(number)

    def unsubscribe(self, topic: str) -> None:
        if topic not in self._unsubscribed:
            self._unsubscribed.add(topic)
            self._paho.unsubscribe(topic)

    def close(self) -> None:
        """On the next connection the same ids may name other messages, which are not yet saved."""
        self._awaited.clear()

    def _read_all(self, max_packets: int = 1) -> MQTTErrorCode:
        """paho reads one message for each pass of the event loop, however many are waiting."""
        for _ in range(_MOST_READ_AT_ONCE):
            before, outcome = self._count, self._read_one(max_packets)
            if outcome or self._count == before:
                break
        return outcome

    def _grant(self, number: int) -> None:
        self._granted.add(number)
        while self._awaited and (first := next(iter(self._awaited))) in self._granted:
            self._granted.remove(first)
            self._paho.ack(*self._awaited.pop(first))
