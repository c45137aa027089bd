"""Who may read, and who may write."""

import base64
import hmac
from urllib.parse import urlsplit

from pydantic import SecretStr

from pipedrift.config.connections.http import HttpSettings, is_loopback
from pipedrift.service.http.exchange import Answer, Request, problem

_ASK_FOR_PASSWORD = ("WWW-Authenticate", 'Basic realm="pipedrift: the token is the password"')
_ASK_FOR_BEARER = ("WWW-Authenticate", 'Bearer realm="pipedrift"')


def refusal(settings: HttpSettings, request: Request) -> Answer | None:
    """None if the request may be answered."""
    if request.only_reads:
        return _refusal_to_read(settings, request)
    if request.method not in ("POST", "DELETE"):
        return problem(405, "see /openapi.json", ("Allow", "GET, HEAD, POST, DELETE"))
    return _refusal_to_write(settings, request)


def _refusal_to_read(settings: HttpSettings, request: Request) -> Answer | None:
    given = _credentials(request)[1]
    if _matches(given, settings.token) or _matches(given, settings.write_token):
        return None
    if settings.token:
        return problem(
            401, "send http.token as a Bearer token, or as a password", _ASK_FOR_PASSWORD
        )
    # Without this, any web page could read a local port through a name of its own.
    try:
        host = urlsplit(f"//{request.headers.get('host', 'localhost')}").hostname
    except ValueError:
        host = None
    if is_loopback(host or ""):
        return None
    return problem(403, "ask for 127.0.0.1 or localhost, or set http.token")


def _refusal_to_write(settings: HttpSettings, request: Request) -> Answer | None:
    """A browser adds a remembered password to any site's request, but never a Bearer token.

    Nor does it let another site set one, or send JSON, without a CORS preflight. The checks
    of where the request came from are for a proxy that adds the token.
    """
    if not settings.write_token:
        return problem(403, "writing is off; set http.write_token")
    scheme, given = _credentials(request)
    if scheme != "bearer" or not _matches(given, settings.write_token):
        return problem(401, "send http.write_token as a Bearer token", _ASK_FOR_BEARER)
    if _is_from_another_site(request.headers):
        return problem(403, "a page of another site may not write")
    content_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if request.method == "POST" and content_type != "application/json":
        return problem(415, "send Content-Type: application/json")
    return None


def _is_from_another_site(headers: dict[str, str]) -> bool:
    if site := headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    return "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")


def _credentials(request: Request) -> tuple[str, bytes]:
    """The scheme in lower case, and the token or the password."""
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    secret = given.strip().encode(errors="replace")
    if scheme.lower() == "basic":
        try:
            secret = base64.b64decode(secret).partition(b":")[2]
        except ValueError:
            secret = b""
    return scheme.lower(), secret


def _matches(given: bytes, token: SecretStr | None) -> bool:
    return token is not None and hmac.compare_digest(given, token.get_secret_value().encode())
