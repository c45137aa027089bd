"""A request and its answer, apart from the server that carries them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec


@dataclass(frozen=True)
class Request:
    method: str
    path: list[str]  # its decoded segments; the root has one, which is empty
    query: dict[str, str]
    headers: dict[str, str]  # names in lower case
    body: bytes = b""

    @property
    def only_reads(self) -> bool:
        return self.method in ("GET", "HEAD")


class Answer(NamedTuple):
    status: int
    content_type: str
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()


def as_text(text: str, status: int = 200) -> Answer:
    return Answer(status, "text/plain; charset=utf-8", f"{text}\n".encode())


def as_json(value: Any, status: int = 200) -> Answer:
    return Answer(status, "application/json", msgspec.json.encode(value))


def problem(status: int, message: str, *headers: tuple[str, str]) -> Answer:
    """A refusal, in the shape that the API's description calls Error."""
    return as_json({"error": message}, status)._replace(headers=headers)
