"""The sensors that a shear building can carry."""

from collections.abc import Sequence

from structwatch.filters.models.contract import Channel


def checked_channels(channels: Sequence[Channel] | None, floors: int) -> tuple[Channel, ...]:
    """By default, an accelerometer on the ground and on every floor."""
    if channels is None:
        return tuple(Channel(f"floor{i}" if i else "ground", i) for i in range(floors + 1))
    names = [channel.name for channel in channels]
    for channel in channels:
        if names.count(channel.name) > 1:
            raise ValueError(f"two channels are named {channel.name}")
        if not 0 <= channel.floor <= floors:
            raise ValueError(f"channel {channel.name}: floor must be from 0 to {floors}")
        if channel.quantity in ("strain", "input", "output"):
            raise ValueError(
                f"channel {channel.name}: a building's channel measures motion or force"
            )
        if channel.floor == 0 and channel.quantity != "acceleration":
            raise ValueError(f"channel {channel.name}: floor 0 can only measure acceleration")
    if sum(channel.floor == 0 for channel in channels) > 1:
        raise ValueError("only one channel can measure the ground")
    if all(channel.is_input for channel in channels):
        raise ValueError("no channel measures the motion of a floor")
    return tuple(channels)
