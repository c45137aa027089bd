"""The routes that declare, acknowledge, shelve and withdraw."""

from typing import TypeVar

import msgspec

from pipedrift.errors import InputError, PipedriftError
from pipedrift.service.declarations.client import DeclarationClient, NotFound, new_event
from pipedrift.service.delivery.base import BaseDelivery
from pipedrift.service.http.exchange import Answer, Request, as_json, problem

_ECHO_SECONDS = 5.0  # for a change to come back from Kafka, so that the next GET shows it


class _Acknowledgement(msgspec.Struct, forbid_unknown_fields=True):
    note: str = ""


class _Shelving(msgspec.Struct, forbid_unknown_fields=True):
    duration: str
    note: str = ""


class _Event(msgspec.Struct, forbid_unknown_fields=True):
    kind: str
    time: str | None = None
    note: str = ""


Body = TypeVar("Body", _Acknowledgement, _Shelving, _Event)


class WriteRoutes:
    """For requests with the write token, once the worker has read its topics."""

    def __init__(self, delivery: BaseDelivery) -> None:
        self._delivery = delivery

    def answer(self, request: Request) -> Answer:
        if request.path[:2] != ["api", "v1"]:
            return _only_read()
        try:
            return self._write(request)
        except InputError as error:
            return problem(404 if isinstance(error, NotFound) else 400, str(error))
        except PipedriftError as error:
            return problem(503, f"{error} It does no harm to ask again.")

    def _write(self, request: Request) -> Answer:
        delivery, view = self._delivery, self._delivery.declarations
        client = DeclarationClient(
            delivery.settings, delivery.save_declaration, view, delivery.latest
        )
        match request.method, request.path[2:]:
            case "POST", ["sections", section, "declarations"]:
                given = _body(request, _Event)
                event = new_event(delivery.settings, section, given.kind, given.time, given.note)
                made = client.declare(event)
            case "POST", ["alerts", alert, "acknowledgement"]:
                made = client.acknowledge(alert, _body(request, _Acknowledgement).note)
            case "POST", ["alerts", alert, "shelving"]:
                asked = _body(request, _Shelving)
                made = client.shelve(alert, asked.duration, asked.note)
            case "DELETE", ["declarations", name]:
                withdrawn = client.withdraw(name)
                view.wait_for(name, None, _ECHO_SECONDS)
                return as_json(withdrawn.document())
            case _:
                return _only_read()
        view.wait_for(made.id, made, _ECHO_SECONDS)
        return as_json(made.document(), 201)


def _only_read() -> Answer:
    return problem(405, "not at this path; see /openapi.json", ("Allow", "GET, HEAD"))


def _body(request: Request, shape: type[Body]) -> Body:
    try:
        return msgspec.json.decode(request.body or b"{}", type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        fields = ", ".join(shape.__struct_fields__)
        raise InputError(f"{error!s:.200}; send a JSON object with {fields}") from None
