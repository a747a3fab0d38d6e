"""The configuration file: its tables, and reading it. Importing this compiles nothing."""

from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.loading import load_config
from structwatch.daemon.config.root import Config, HttpConfig, MqttConfig
from structwatch.daemon.config.structure import StructureConfig

__all__ = ["ChannelConfig", "Config", "HttpConfig", "MqttConfig", "StructureConfig", "load_config"]
