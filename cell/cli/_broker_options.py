"""The flags that name a broker. They mirror the keys of the station's `[mqtt]` table."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cell._errors import InputError

if TYPE_CHECKING:
    from cell.remote import Dialler

_PANEL = "Access to the broker"


def _option(flag: str, metavar: str | None, help: str) -> object:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel=_PANEL)


TlsOption = Annotated[bool, _option("--tls", None, "Use TLS, and verify the broker.")]
CaFileOption = Annotated[
    Path | None, _option("--ca-file", "FILE", "The CA to trust. Default: the system's.")
]
CertificateOption = Annotated[
    Path | None, _option("--certificate", "FILE", "A client certificate.")
]
KeyOption = Annotated[Path | None, _option("--key", "FILE", "The client certificate's key.")]
UsernameOption = Annotated[str | None, _option("--username", "NAME", "The user at the broker.")]
PasswordFileOption = Annotated[
    Path | None, _option("--password-file", "FILE", "A file that holds the password.")
]
PasswordEnvOption = Annotated[
    str | None, _option("--password-env", "NAME", "An environment variable that holds it.")
]


def access_of(context: typer.Context) -> dict[str, object]:
    """The values of the command's flags that are declared here."""
    own = (p for p in context.command.params if getattr(p, "rich_help_panel", None) == _PANEL)
    return {p.name: context.params[p.name] for p in own if p.name}


def dialler_for(address: str, **access: object) -> "Dialler":
    """A CA or a certificate implies TLS."""
    from cell._validation import validate
    from cell.remote import Dialler
    from cell.settings import Broker, split_address

    host, port = split_address(address)
    tls = any(access.get(key) for key in ("tls", "ca_file", "certificate"))
    try:
        return Dialler(validate(Broker, access | {"host": host, "port": port, "tls": tls}))
    except (ValueError, InputError) as error:
        keys = r"`(key|certificate|username)`|(?<![\w/])(password_file|password_env)(?=[ ,])"
        message = re.sub(keys, lambda m: f"--{m[1] or m[2]}".replace("_", "-"), str(error))
        raise InputError(message) from error
