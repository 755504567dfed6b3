"""The base of every driver."""

from collections.abc import Mapping
from typing import ClassVar

from firmware_bridge.links._link import Dialect, Link
from firmware_bridge.roles._instrument import Role

Option = bool | int | float | str


class Driver:
    """One model's protocol. A subclass names its `model` and implements the protocol of `role`.

    `defaults` lists the options that a station may set. Making a driver does no I/O, and raises
    `ValueError` for an option that it cannot use.
    """

    model: ClassVar[str]
    role: ClassVar[Role]
    dialect: ClassVar[Dialect]
    defaults: ClassVar[Mapping[str, Option]] = {}

    def __init__(self, link: Link, options: Mapping[str, Option]) -> None:
        self.link = link
        self.options = {**self.defaults, **options}

    @classmethod
    def dialect_for(cls, address: str, options: Mapping[str, Option]) -> Dialect:
        """Override where the framing depends on the kind of link or on an option."""
        return cls.dialect

    async def connect(self) -> str:
        return await self.link.synchronise()

    async def errors(self) -> list[str]:
        return []

    async def close(self) -> None:
        await self.link.close()
