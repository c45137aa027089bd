"""Whether a quality mark means good."""

import math
import re
import unicodedata
from collections.abc import Collection
from typing import Literal

from pipedrift.config.pipeline.only_when import BOOLEANS, state_number

# Which number is good: 0 (OPC UA, Ignition), 192 (classic OPC, Sparkplug), 1, or 100 %.
Convention = Literal["zero", "opc", "one", "percent"]

# Words used only of readings. "OK" and "Fault" are used of pumps and valves too.
_PLAINLY_GOOD = r"(status ?)?good|хорош|(valid[aeo]?|gut|gültig|bon(ne)?|bu[eo]n[ao]|goed)$"
_GOOD = re.compile(rf"{_PLAINLY_GOOD}|(ok|okay|true|yes|wahr|vrai|normal)$")
_BAD = re.compile(
    r"(status ?)?(bad|uncertain)|inv[aá]lid|not ?(valid|good)|suspect|questionable|doubtful"
    r"|stale|ungültig|schlecht|mauvais|cattiv|mal[ao]$|slecht|плох"
)
# "Bad Homburg" and "Goodyear" only begin as a quality does. A status goes on with its cause.
_WHOLE_MARK = re.compile(
    r"(status ?)?(good|bad|uncertain)($| ?[_:,(/]| - |\W?(comm|config|dev|sensor|no|out|wait|last"
    r"|local|input|qual|data|val|sub|init|eng|time|serv|cal|eu))|(?!good|bad)(not )?\w+$"
)
_FAILED = re.compile(
    r"(false|no|nok|not ?ok|falsch|faux|nan|n/a)$"
    r"|.*(fail|fault|error|fehler|störung|timeout|offline)"
    r"|comm|no data|missing|substitut|estimat|out of|(over|under) ?(range|flow)|not connected"
)
_STATE = re.compile(
    r"(auto|automati[ck]|man|manual|manuell|hand|local|remote|cascade|on|off|ein|aus|run|running"
    r"|stop|stopped|start|started|starting|stopping|standby|idle|open|opened|closed|opening|closing"
    r"|pumping|flowing|filling|duty|in service|online|betrieb|day|night|high|low|forward|reverse)$"
)
_TRAILING_STATUS = re.compile(r"\(?0x([0-9a-f]{1,8})\)?$")
_NUMBER = re.compile(r"[-+]?\d{1,20}([.,]0*)?")
OPCUA_NOT_GOOD = 0x4000_0000
USUAL_CODES = {0, 1, 192}  # each is good somewhere


def word(mark: object) -> str:
    """A mark as `good_quality` lists it."""
    text = str(mark).strip()
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).casefold()


def verdict(mark: str) -> Literal["good", "bad", "failed", "state"] | None:
    """Classify a word. `failed` may also describe a pump or a valve."""
    text = word(mark).removesuffix(".")
    if _TRAILING_STATUS.search(text):
        return "good" if is_good(text, None, None) else "bad"
    if _GOOD.match(text):
        return "good"
    if _BAD.match(text):
        return "bad"
    return "failed" if _FAILED.match(text[:200]) else "state" if _STATE.match(text) else None


def state_reading(state: bool | float | str) -> float:
    """A valve's or a pump's state as a number. "Fault" is a state, and "Comm Fail" is none."""
    said = verdict(text := word(state))
    is_bad = not text or said == "bad" or (said == "failed" and (" " in text or text == "n/a"))
    return math.nan if is_bad else state_number(text)


def is_plain(mark: str) -> bool:
    """Whether this can only be a quality mark, whatever its column or field is called."""
    text = word(mark).removesuffix(".")
    if text.endswith(")") and _TRAILING_STATUS.search(text):
        return True
    whole = _WHOLE_MARK.match(text) or re.match("(Good|Bad)[A-Z][a-z]", mark)
    return bool(whole and (re.match(_PLAINLY_GOOD, text) or _BAD.match(text)))


def is_raised(flag: object) -> bool | None:
    """Whether a flag such as `error` is set. None if the text is not a flag's value."""
    text = word(flag)
    if (code := code_of(text)) is not None:
        return code != 0
    nothing = r"-*|n/?a|0x0+|ok|good|success|none|null|no[ _]?(error|fault)s?"
    return False if re.fullmatch(nothing, text) else BOOLEANS.get(text)


def code_of(text: str) -> int | None:
    """The whole number that a mark is, if it is one."""
    return int(re.split("[.,]", text)[0]) if _NUMBER.fullmatch(text) else None


def is_good(mark: object, convention: Convention | None, listed: Collection[str] | None) -> bool:
    """`listed` is the user's own list of good marks. No mark at all is good.

    Without a convention, 0 and 1 are ambiguous and raise ValueError.
    """
    if mark is None or not (text := word(mark)):
        return True
    code = code_of(text)
    if listed is not None:
        return text in listed or str(code) in listed
    if code is None:
        status = _TRAILING_STATUS.search(text)
        if status and text.startswith("0x") and len(status[1]) <= 2 and int(status[1], 16):
            return int(status[1], 16) >= 192
        return int(status[1], 16) < OPCUA_NOT_GOOD if status else bool(_GOOD.match(text))
    if convention == "zero":
        return (0 <= code < OPCUA_NOT_GOOD and not 0 < code < 0x400) or 192 <= code < 256
    if convention in ("one", "percent"):
        return code == (1 if convention == "one" else 100)
    if convention is None and code in (0, 1):
        raise ValueError(f"quality {code} is good in some systems and bad in others")
    return 0 <= code < 0x10000 and code & 0xC0 == 0xC0
