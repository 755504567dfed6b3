"""Connections to an MQTT broker."""

import json
import secrets
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt
from aiomqtt import ProtocolVersion

from cell._errors import InputError
from cell._threads import in_thread
from cell.remote._connection import ANSWER_S, Connection, VersionError
from cell.settings import Broker


class Dialler:
    """Reads a broker's secrets once, at the start, so that a fault in them is told at once."""

    def __init__(self, broker: Broker) -> None:
        self.address = f"{broker.host}:{broker.tcp_port}"
        self._broker = broker
        self._password = broker.password()
        self._tls = _tls_context(broker) if broker.tls else None
        # Only MQTT 5 tells a publisher that access rules have dropped its message. The demo's
        # broker hangs on MQTT 5, and rules go by identity, so a nameless cell keeps to 3.1.1.
        self._mqtt_5 = bool(broker.username or broker.certificate)

    @asynccontextmanager
    async def connect(self, identifier: str, **options: Any) -> AsyncIterator[Connection]:
        """Any failure of the connection is a `ConnectionError` that says why."""
        try:
            opened = await in_thread(self._open, socket.socket.close)
        except OSError as error:
            raise ConnectionError(f"{self.address}: {_explain(error)}") from error
        login = {"username": self._broker.username, "password": self._password}
        try:
            async with Connection(opened, identifier=identifier, **login, **options) as connection:
                yield connection
        except aiomqtt.MqttError as error:
            if isinstance(error, VersionError):
                self._mqtt_5 = False
            raise ConnectionError(f"{self.address}: {error}") from error

    @asynccontextmanager
    async def session(self, status_topic: str, will: object) -> AsyncIterator["BrokerSession"]:
        """A publishing connection."""
        last_word = status_topic, json.dumps(will)
        protocol = ProtocolVersion.V5 if self._mqtt_5 else ProtocolVersion.V311
        identifier = f"cell-{secrets.token_hex(8)}"
        testament = aiomqtt.Will(*last_word, qos=1, retain=True)
        async with self.connect(identifier, will=testament, protocol=protocol) as connection:
            yield BrokerSession(connection, last_word)

    def _open(self) -> socket.socket:
        host = self._broker.host
        opened = socket.create_connection((host, self._broker.tcp_port), ANSWER_S)
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._tls is None:
            return opened
        with opened:  # the TLS socket takes the descriptor over
            return self._tls.wrap_socket(opened, server_hostname=host)


class BrokerSession:
    """However it ends, the last word is said: by the publisher, or else by the broker."""

    def __init__(self, connection: Connection, last_word: tuple[str, str]) -> None:
        self._connection = connection
        self._last_word = last_word

    async def publish(self, messages: list[tuple[str, str]], qos: int, retain: bool) -> None:
        await self._connection.publish_all(messages, qos, retain)
        self._connection.will_stands = messages != [self._last_word]


def _explain(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {error.reason or error}; is this the broker's TLS port?"
    return error.strerror or str(error)


def _tls_context(broker: Broker) -> ssl.SSLContext:
    """The broker's certificate and name are always verified."""
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        raise InputError(
            f"{broker.ca_file}: expected the CA's certificate in PEM: {error.strerror}"
        ) from error
    try:
        if broker.certificate:
            context.load_cert_chain(broker.certificate, broker.key, password=lambda: b"")
    except OSError as error:
        raise InputError(
            f"{broker.certificate}: expected a certificate and its unencrypted key in PEM: "
            f"{error.strerror}"
        ) from error
    return context
