"""Acknowledging MQTT messages when we choose. aiomqtt would do it as soon as they are read.

This is the one place that reaches for its private paho client.
"""

from collections import OrderedDict
from collections.abc import Callable
from itertools import count

import aiomqtt

# More than MQTT has message ids, so only a flood at QoS 0 can reach it.
_MOST_AWAITED = 1 << 17


class Receipts:
    """Those of one connection. They leave in the order of arrival (MQTT 3.1.1, section 4.6)."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._paho = client._client
        self._paho.manual_ack_set(True)
        self._numbers = count()
        self._awaited: OrderedDict[int, tuple[int, int]] = OrderedDict()
        self._granted: set[int] = set()
        self._unsubscribed: set[str] = set()

    @property
    def is_full(self) -> bool:
        return len(self._awaited) >= _MOST_AWAITED

    def expect(self, message: aiomqtt.Message) -> Callable[[], None]:
        """Return the function that acknowledges a message."""
        number = next(self._numbers)
        self._awaited[number] = message.mid, message.qos
        return lambda: self._grant(number)

    def unsubscribe(self, topic: str) -> None:
        if topic not in self._unsubscribed:
            self._unsubscribed.add(topic)
            self._paho.unsubscribe(topic)

    def close(self) -> None:
        """On the next connection the same ids may name other messages, which are not yet saved."""
        self._awaited.clear()

    def _grant(self, number: int) -> None:
        self._granted.add(number)
        while self._awaited and (first := next(iter(self._awaited))) in self._granted:
            self._granted.remove(first)
            self._paho.ack(*self._awaited.pop(first))
