"""Access tokens by OAuth's client credentials grant (RFC 6749, 4.4)."""

import re
import threading
import time
from typing import NamedTuple
from urllib.parse import quote_plus

import msgspec
import urllib3

from pipedrift.clients import web
from pipedrift.config.connections.oauth import OAuth
from pipedrift.errors import ServerError

_TIMEOUT_SECONDS = 3.0  # a Kafka client's network thread waits for as long
_RENEWAL_SHARE = 0.5  # of a token's life, so that the rest can bridge an outage of its issuer
_BEARER_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")  # RFC 6750, 2.1


class AccessToken(NamedTuple):
    """Times are in epoch seconds."""

    value: str
    renew_at: float
    expires_at: float


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 300.0  # an issuer need not say


_tokens: dict[OAuth, AccessToken] = {}
_lock = threading.Lock()


def access_token(settings: OAuth) -> AccessToken:
    """One that has not expired, shared by all threads. Raises ServerError."""
    with _lock:
        token = _tokens.get(settings)
        if not token or time.time() >= token.renew_at:
            try:
                token = _tokens[settings] = _request(settings)
            except ServerError:
                if not token or time.time() >= token.expires_at:
                    raise
                token = _tokens[settings] = token._replace(
                    renew_at=min(time.time() + _TIMEOUT_SECONDS, token.expires_at)
                )
        return token


def _request(settings: OAuth) -> AccessToken:
    issuer, asked = f"The token endpoint {settings.url}", time.time()
    login = map(quote_plus, (settings.client_id, settings.client_secret.get_secret_value()))
    scope = {"scope": settings.scope} if settings.scope else {}
    try:
        with web.pool(settings.ca_file, _TIMEOUT_SECONDS) as http:
            answer = http.request_encode_body(
                "POST",
                settings.url,
                {"grant_type": "client_credentials", **scope},
                {"Authorization": web.basic_login(*login), "Accept": "application/json"},
                encode_multipart=False,
            )
    except urllib3.exceptions.HTTPError as error:
        raise ServerError(f"{issuer} {web.connection_problem(error, 'oauth')}") from None
    # Its text is never quoted, as it may repeat a secret.
    if answer.status in (400, 401, 403):
        raise ServerError(
            f"{issuer} refuses the client {settings.client_id!r} ({answer.status}). "
            "Check oauth.client_id, client_secret and scope."
        )
    try:
        grant = msgspec.json.decode(answer.data, type=_Grant, strict=False)
    except (ValueError, msgspec.DecodeError, RecursionError):
        grant = _Grant("")
    if answer.status != 200 or not _BEARER_TOKEN.fullmatch(grant.access_token):
        raise ServerError(f"{issuer} answers {answer.status} without a token. Check oauth.url.")
    life = grant.expires_in
    return AccessToken(grant.access_token, asked + _RENEWAL_SHARE * life, asked + life)
