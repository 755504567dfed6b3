"""The station's `[mqtt]` table. It says where a secret is, and never holds one."""

import os
from typing import Annotated, Self

from pydantic import Field, StrictInt, model_validator

from cell._errors import InputError
from cell._text import decode, read_bytes
from cell._units import Settings
from cell.settings._paths import Relative


class Broker(Settings):
    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]+$", max_length=253)]
    port: Annotated[StrictInt, Field(ge=1, le=65535)] | None = None
    tls: bool = False
    ca_file: Relative | None = None
    certificate: Relative | None = None
    key: Relative | None = None
    username: str | None = None
    password_file: Relative | None = None
    password_env: str | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.tls and (self.ca_file or self.certificate):
            raise ValueError("ca_file and certificate need `tls = true`")
        if self.key and not self.certificate:
            raise ValueError("`key` needs its `certificate`")
        if self.password_file and self.password_env:
            raise ValueError("give password_file or password_env, not both")
        if (self.password_file or self.password_env) and not self.username:
            raise ValueError("a password needs a `username`")
        return self

    @property
    def tcp_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)

    def password(self) -> str | None:
        if self.password_file:
            return decode(read_bytes(self.password_file, 4096), self.password_file).strip("\n")
        if self.password_env and self.password_env not in os.environ:
            raise InputError("mqtt.password_env names an environment variable that is not set")
        return os.environ[self.password_env] if self.password_env else None


def split_address(text: str) -> tuple[str, int]:
    """Read a flag's HOST:PORT."""
    host, _, port = text.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and 0 < int(port[:9]) < 65536):
        raise InputError(f"expected a broker as HOST:PORT, such as localhost:1883, got {text!r}")
    return host.strip("[]"), int(port)
