"""What a column's title says: a tag, a unit, and what the column holds."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from pipedrift.config.units import find_unit

Content = Literal[
    "time",
    "arrival",  # when the row was stored or exported
    "zone",
    "tag",
    "value",
    "scaled",
    "mean",
    "raw",
    "statistic",
    "quality",
    "status",  # a quality, or the plant's state
    "fault",  # a quality in which true is bad
    "unit",
    "factor",  # by which the values would have to be multiplied
    "site",
    "remark",
]
VALUES: tuple[Content, ...] = ("value", "scaled", "mean", "raw")
QUALITIES: tuple[Content, ...] = ("quality", "status", "fault")

# In order of preference.
_WORDS: dict[Content, str] = {
    "time": "sourcetimestamp time timestamp datetime timestring ts t zeitstempel zeit datumzeit "
    "datumuhrzeit dateandtime localtime eventtime sampletime epoch unixtime date datum uhrzeit "
    "horodatage fecha heure hora tijd elapsed elapsedtime reltime starttime start from von begin "
    "endtime end to bis stop tstamp unix xvalue index timems",
    "arrival": "servertimestamp servertime received receivedat receivedtime created createdat "
    "inserted insertedat ingested ingestedat updated updatedat modified modifiedat lastmodified "
    "exported exportedat exporttime exportdate uploaded uploadedat uploadtime",
    "zone": "timezone tz tzcd zone zeitzone utcoffset gmtoffset tzoffset offset",
    "tag": "tag tagname tagid tagpath varname field variable point pointname name sensor signal "
    "parameter item itemid nodeid id channel metric series measurement",
    "value": "value varvalue valuey val v wert messwert reading numericvalue floatvalue intvalue "
    "doublevalue vvalue valeur valor waarde pv",
    "scaled": "scaled eu eng engineering corrected calibrated converted adjusted validated",
    "mean": "avg average mean mittelwert mittel moyenne timeaverage",
    "raw": "raw rohwert unscaled counts adc",
    "statistic": "min minimum max maximum std stdev stddev sd deviation variance count samples sum "
    "range median low high lo hi limit setpoint sp previous",
    "quality": "quality opcquality dataquality qualitycode qualitydetail qc qa qaqc qual qlty qf "
    "qcode qflag qstatus qualifier validity valid isvalid good isgood statuscode flag flags "
    "qualität qualitaet gültigkeit qualité calidad kwaliteit",
    "status": "status state stat sts q zustand",
    "fault": "bad isbad invalid isinvalid questionable suspect error iserror fault failed ungültig",
    "unit": "unit units uom engunits engineeringunits unitsabbreviation einheit",
    "factor": "multiplier scale scalefactor scaling scalingfactor",
    "site": "site station plant location facility asset device host line pipeline well area "
    "logger standort anlage",
    "remark": "comment comments note notes remark remarks description annotation bemerkung "
    "kommentar shift operator user weekday day month mode marker substituted annotated",
}
_CONTENTS = {
    word: (content, rank)
    for content, words in _WORDS.items()
    for rank, word in enumerate(words.split())
}
# These say something about a tag that is named beside them.
_OF_A_TAG = (*VALUES, *QUALITIES, "statistic", "time", "unit")
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([ag]\))*)\))")
_LAST_WORD = re.compile(r"(.*[^\s._:/,|-])[\s._:/,|-]+([^\W_]+)|(.*[a-z\d])([A-Z][a-z]{2,})")
_FIRST_WORD = re.compile(r"([^\W_]+)[\s._:/,|-]+(?:of )?(.+)")


class Title(NamedTuple):
    name: str  # without unit and content; empty for a title such as "Value"
    content: Content | None = None
    rank: int = 99
    unit: str | None = None


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """Without the differences of case, spacing and dashes that typing and spreadsheets make."""
    text = unicodedata.normalize("NFKC", name).casefold().translate({0x200B: "", 0xFEFF: ""})
    return re.sub(r"\s+", " ", re.sub("[‐‑–−]", "-", text)).strip(" '\"#*")


def squash(name: str) -> str:
    """Only the letters and digits."""
    return re.sub(r"[\W_]", "", fold(name))


class Tags:
    """The configured tags, in any letter case and spacing that leaves no doubt."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self.index = {name: number for number, name in enumerate(self.names)}
        self.title = lru_cache(maxsize=2**16)(self._title)

    def find(self, name: str) -> int | None:
        exact = self.index.get(name.strip())
        return self._loose.get(self._key(name)) if exact is None else exact

    def named_in(self, cell: str) -> Title | None:
        """The configured tag in a cell such as `PT-101 [bar]` or `Tag: PT-101`."""
        for text in (cell, re.split("[:=]", cell, maxsplit=1)[-1]):
            if text and self.find((title := self.title(text)).name) is not None:
                return title
        return None

    def _title(self, text: str) -> Title:
        """A configured tag is taken whole, even if it ends in a unit or in "value"."""
        text = text.strip()[:500]
        if self.find(text) is not None:
            return Title(text)
        if match := _BRACKETED.fullmatch(text):
            outside, inside = match[1], (match[2] or match[3] or "").strip()
            if (content := _content(outside)) and self.find(inside) is not None:
                return Title(inside, *content)
            if not find_unit(inside) and (content := _content(inside)) and content[0] in _OF_A_TAG:
                return self._of(outside, content)
            title = self._unbracketed(outside)
            if find_unit(inside) or title.content or self.find(title.name) is not None:
                return title._replace(unit=inside)
        return self._unbracketed(text)

    def _unbracketed(self, text: str) -> Title:
        if self.find(text) is not None:
            return Title(text)
        if content := _content(text):
            return Title("", *content)
        if match := _LAST_WORD.fullmatch(text):
            name, last = match[1] or match[3], match[2] or match[4]
            # A short ending may be a quantity, as in "well.Q".
            sure = len(last) > 2 or last.lower() == "qc" or self.find(name) is not None
            if sure and (content := _content(last)) and content[0] in _OF_A_TAG:
                return self._of(name, content)
        match = _FIRST_WORD.fullmatch(text)
        if match and self.find(match[2]) is not None and (content := _content(match[1])):
            return Title(match[2], *content)
        for mark in " _":
            name, _, last = text.rpartition(mark)
            name = name.removesuffix(" in").rstrip(" ,/")
            if name and self.find(name) is not None and find_unit(last):
                return Title(name, unit=last)
        return Title(text)

    def _of(self, name: str, content: tuple[Content, int]) -> Title:
        inner = self.title(name)
        if inner.content in ("raw", "scaled", "mean", "statistic") and content[0] == "value":
            return inner  # "PT-101 Min Value"
        return Title(inner.name, *content, inner.unit)

    @cached_property
    def _loose(self) -> dict[str, int]:
        keys = [self._key(name) for name in self.names]
        counts = Counter(keys)
        return {key: number for number, key in enumerate(keys) if counts[key] == 1}

    @staticmethod
    def _key(name: str) -> str:
        return fold(name).replace(" ", "").replace("_", "")


def _content(text: str) -> tuple[Content, int] | None:
    word = squash(text)
    if found := _CONTENTS.get(word) or _CONTENTS.get(
        re.sub(r"^(utc|local)|(utc|gmt|local|ms)?\d*$", "", word) if len(word) > 3 else word
    ):
        return found
    found = _CONTENTS.get(re.sub(r"^value|(value|val|wert)$", "", word))
    if found and found[0] in ("raw", "scaled", "mean", "statistic"):
        return found
    found = _CONTENTS.get(re.sub(r"(id|name|no|nr|number|code)$", "", word))
    return found if found and found[0] in ("site", "tag", "fault") else None
