"""Connections to an MQTT broker."""

import asyncio
import json
import secrets
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt

from cell._errors import InputError
from cell.settings._mqtt import Broker

_KEEPALIVE_S = 10
WINDOW = 100  # messages in flight


class Dialler:
    """Reads a broker's secrets once, at the start, so that a fault in them is told at once."""

    def __init__(self, broker: Broker) -> None:
        self.address = f"{broker.host}:{broker.tcp_port}"
        self._broker = broker
        self._password = broker.password()
        self._tls = _tls_context(broker) if broker.tls else None

    def client(self, identifier: str, **options: Any) -> aiomqtt.Client:
        client = aiomqtt.Client(
            self._broker.host,
            self._broker.tcp_port,
            identifier=identifier,
            username=self._broker.username,
            password=self._password,
            tls_context=self._tls,
            keepalive=_KEEPALIVE_S,
            max_inflight_messages=WINDOW,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        client.pending_calls_threshold = 2 * WINDOW
        return client

    @asynccontextmanager
    async def session(self, status_topic: str, will: object) -> AsyncIterator["BrokerSession"]:
        """A publishing connection. Any failure of it is a `ConnectionError`."""
        last_word = aiomqtt.Will(status_topic, json.dumps(will), qos=1, retain=True)
        try:
            async with self.client(f"cell-{secrets.token_hex(8)}", will=last_word) as client:
                yield BrokerSession(client)
        except aiomqtt.MqttError as error:
            raise ConnectionError(f"{self.address}: {error}") from error


class BrokerSession:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client

    async def publish(self, messages: list[tuple[str, str]], qos: int, retain: bool) -> None:
        """Send in order, without waiting between them, and return once all are acknowledged."""
        sent = [self._client.publish(topic, text, qos, retain) for topic, text in messages]
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if outcome is not None:
                raise outcome


def _tls_context(broker: Broker) -> ssl.SSLContext:
    """The broker's certificate and name are always verified."""
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: {broker.ca_file}: {error.strerror}") from error
    try:
        if broker.certificate:
            context.load_cert_chain(broker.certificate, broker.key, password=lambda: b"")
    except OSError as error:
        raise InputError(
            f"mqtt.certificate: {broker.certificate} and its unencrypted key do not load: "
            f"{error.strerror}"
        ) from error
    return context
