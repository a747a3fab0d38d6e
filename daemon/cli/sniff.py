"""`structwatch sniff`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from structwatch.adapters.errors import InputError

if TYPE_CHECKING:
    from structwatch.adapters.mqtt.client import BrokerAddress
    from structwatch.daemon.proposal.sniff import CapturedMessage, MessageSurvey

# Listening ends early at this much, so that a busy broker cannot fill the memory.
_MOST_BYTES = 16 << 20


def sniff(
    topic: Annotated[str, typer.Argument(metavar="TOPIC", help="It may hold + and #.")],
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="By default mqtt://127.0.0.1:1883.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use its broker and credentials.")
    ] = None,
    seconds: Annotated[float, typer.Option(metavar="S", min=0, help="How long to listen.")] = 10,
) -> None:
    """Show what a logger publishes, and the configuration that would read it."""
    import asyncio
    from contextlib import suppress

    from structwatch.adapters.mqtt.topics import is_filter
    from structwatch.daemon.proposal.sniff import MessageSurvey

    if not is_filter(topic):
        raise InputError("TOPIC: + must stand for a whole level, and # for the last")
    captured: list[CapturedMessage] = []
    with suppress(KeyboardInterrupt):
        asyncio.run(_listen(_address(broker, config), topic, seconds, captured))
    if not captured:
        raise InputError(f"nothing came on {topic}; try the topic '#', or more --seconds")
    survey = MessageSurvey(topic, captured)
    problems = [f"{count} times: {cause}" for cause, count in survey.problems.most_common(10)]
    if not survey.findings:
        causes = "; ".join(problems) or "there were only retained messages or metadata"
        raise InputError(f"no samples could be read from {len(captured)} messages. {causes}")
    for line in [*_report(survey), *(f"Refused {each}" for each in problems)]:
        # A name from the network must not steer the terminal, nor leave the comment.
        typer.echo("# " + "".join(each if each.isprintable() else "?" for each in line))
    settings = "\n".join(survey.configuration())
    typer.echo(f"\n{settings or '# Too little came to show a rate: listen for more --seconds.'}")


def _address(broker: str | None, config: Path | None) -> "BrokerAddress":
    from structwatch.daemon.config import MqttConfig, load_config

    if broker and config:
        raise InputError("give --broker or --config, not both")
    if config:
        return load_config(config).mqtt.address()
    try:
        return MqttConfig(url=broker).address()
    except ValueError as error:
        raise InputError('--broker: must look like "mqtt://host:1883"') from error


async def _listen(
    broker: "BrokerAddress", topic: str, seconds: float, captured: "list[CapturedMessage]"
) -> None:
    import asyncio
    import time
    from contextlib import suppress

    from structwatch.adapters.mqtt.client import capturing
    from structwatch.adapters.payloads.formats import PRESETS, metadata_topic
    from structwatch.daemon.proposal.sniff import CapturedMessage

    size = 0
    async with capturing(broker, {metadata_topic(name, topic) for name in PRESETS}) as messages:
        typer.echo(f"listening to {topic} at {broker} for {seconds:g} s", err=True)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                async for message in messages:
                    captured.append(
                        CapturedMessage(
                            message.topic, message.payload, time.time(), message.retained
                        )
                    )
                    if (size := size + len(message.payload)) > _MOST_BYTES:
                        break


def _report(survey: "MessageSurvey") -> Iterator[str]:
    for found in survey.findings:
        clock = "stamps count from the logger's start"
        if found.offset_s is not None:
            side = "ahead of" if found.offset_s > 0 else "behind"
            clock = f"stamps are {abs(found.offset_s):.3f} s {side} this machine's clock"
        yield f"{found.topic}: {found.layout.format}; {clock}"
        width = max(len("field"), *(len(each.name) for each in found.fields))
        yield f"  {'field':{width}}  samples   rate Hz  gaps       mean        std"
        for each in found.fields:
            yield (
                f"  {each.name:{width}}  {each.samples:7}  {each.rate_hz:8.5g}  {each.gaps:4}"
                f"  {each.mean:9.3g}  {each.std:9.3g}"
            )
