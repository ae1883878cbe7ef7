"""Who is calling: a name and a role."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from varangian.errors import InputError

Role: TypeAlias = Literal["server", "worker", "operator", "adversary"]

NAME_KEY = "varangian-name"
"""The metadata key that names a caller under --insecure. Under TLS it is ignored."""
ADVERSARY_HOST = "varangian-adversary"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._@-]{0,63}")


@dataclass(frozen=True)
class Identity:
    name: str
    role: str | None
    """None under --insecure, where nothing is proved and so every role is let in."""


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:80]!r} cannot be a name. Use up to 64 letters, digits, dots, dashes, "
            "underscores and @, starting with a letter or a digit."
        )
    return name
