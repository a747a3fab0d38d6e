"""Each change as a JSON message at QoS 1."""

from structwatch.adapters.hooks.contract import DeliveryError, Hook
from structwatch.adapters.hooks.notice import Notice
from structwatch.adapters.mqtt.client import BrokerAddress, publisher
from structwatch.adapters.network import NetworkError


class MqttHook(Hook):
    def __init__(self, broker: BrokerAddress, topic: str) -> None:
        self._broker = broker
        self._topic = topic

    async def deliver(self, notice: Notice) -> None:
        try:
            async with publisher(self._broker, self._topic) as publish:
                await publish(notice.to_json())
        except NetworkError as error:
            raise DeliveryError(str(error)) from None
