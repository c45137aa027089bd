"""What the title of a column or the name of a field says: a tag, a unit, and what it holds.

A title is a hint. Where it is unknown, or its content says otherwise, the content decides.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from pipedrift.config.units import find_unit

Content = Literal[
    "time",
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
    "horodatage fecha heure hora tijd tstamp unix xvalue timems elapsed elapsedtime reltime "
    "starttime start from von begin "
    "endtime end to bis stop index",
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
    "quality": "quality qc qa qaqc qual qlty qf qcode qflag qstatus qualifier validity valid good "
    "statuscode flag flags confidence gültigkeit",
    "status": "status state stat sts q zustand",
    "fault": "bad invalid questionable suspect stale error err fault failed ungültig fehler",
    "unit": "unit units uom einheit",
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
SPAN_RANK = _CONTENTS["starttime"][1]  # from here on, a time's title may be that of a span's end
# These add nothing to a quality or a unit, as in "isGood", "QualityId" and "Unit of Measure".
_AFFIXES = re.compile(
    r"^(is|has|data|tag|value|row|record|point|sample|opc|percent|pct|eng(ineering)?)+"
    r"|((?<!val)id|code|flag|detail|text|name|ofmeasure(ment)?|abbreviation)$"
)
_QUALITY = re.compile(r"(qu|k[vw]|c)alit\w{1,4}|qualidade|calidad|качество")
_OF_THE_PLANT = re.compile(r"p[ou]mp|valve|ventil|motor|leak|batter|duty|product|running")
_ARRIVED = re.compile(
    r"^_st|receiv|arriv|queue|insert|ingest|upload|[ei][xm]port|server|sync|update|modif|last|stored"
    r"|process|publish|sent|empfang|eingang"
)
_MEASURED = "source|measur|mess(?!ag)|sampl|device|event|reading|acqui|observ|creation"
# Nothing stands between the two words: a device's boot time is not its measurement's.
_MEASURED_AT = re.compile(
    rf"({_MEASURED})(e|ed|ing|ement|ation|sition|red)?(date|utc|local)?(time|zeit|at$|ts$)"
    rf"|time(stamp)?(of)?({_MEASURED})"
)
# These say something about a tag that is named beside them.
_OF_A_TAG = (*VALUES, *QUALITIES, "statistic", "time", "unit")
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([ag]\))*)\))")
# A dash or a dot alone is not enough: "PT-101-C" is another tag.
_BEFORE_UNIT = re.compile(r"(?: in)?[,;:|/-]?[\s_{<（【][\s_,;:|/{<（【-]*")
_LAST_WORD = re.compile(r"(.*[^\s._:/,|-])[\s._:/,|-]+([^\W_]+)")
_LAST_CAPITAL = re.compile(r"(.*[a-z\d])([A-Z][a-z]{2,})")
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


def pieces(text: str) -> list[str]:
    """A title's beginnings and endings between its separators, the longest first."""
    cuts = [match.start() for match in re.finditer(r"[\s._:/(\[-]", text[:200])]
    found = (piece for n in cuts for piece in (text[:n], text[n + 1 :].rstrip(")]")))
    return sorted(found, key=len, reverse=True)


@lru_cache(maxsize=4096)
def is_of_the_plant(text: str) -> bool:
    """Whether it names equipment or a remark, whose faults and states are not the readings'."""
    return bool(_OF_THE_PLANT.search(fold(text))) or (content_of(text) or [None])[0] == "remark"


def timing(text: str) -> int:
    """Rank a time's title: 2 for time of measurement, 1 if neutral, less for time of arrival."""
    text = fold(text)
    if _ARRIVED.search(text):
        return -1
    return 0 if "created" in text else 1 + bool(re.search(_MEASURED, text))


@lru_cache(maxsize=4096)
def is_measurement_time(name: str) -> bool:
    """Whether a field is named as a time and no more, or as that of a measurement."""
    content, rank = content_of(name) or (None, 0)
    timed = _MEASURED_AT.search(squash(name))
    return (content == "time" and rank < SPAN_RANK) or bool(timed and timing(name) == 2)


def looks_like_unit(text: str) -> bool:
    """Whether it is a symbol, known or not, rather than a word such as "inlet"."""
    symbol = r"^[^\W\d]{1,4}$|\w/\w|[°²³^%]|bar|psi|[km]pa|00|h2o"
    return bool(find_unit(text) or re.search(symbol, text.strip(), re.I))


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

    def in_file_name(self, stem: str) -> Title | None:
        """Also after words and before a date or a number, as in `trend_PT-101_2025-10`."""
        name = re.sub(r"[\s._-]+(\d{4}|\d\d[._-]\d\d[._-]\d\d|\(\d+\)).*", "", stem)
        endings = (piece for piece in pieces(name) if name.endswith(piece))
        title = next(filter(None, map(self.named_in, (stem, name, *endings))), None)
        return title if title and title.content in (None, *VALUES) else None

    def ending(self, text: str) -> str | None:
        """What follows the configured tag with which a title begins."""
        tags = (p for p in pieces(text) if text.startswith(p) and self.find(p) is not None)
        return next((text[len(tag) :].strip(" ._:/-()[]") for tag in tags), None)

    def _title(self, text: str) -> Title:
        """A configured tag is taken whole, even if it ends in a unit or in "value"."""
        text = text.strip()[:500]
        if self.find(text) is not None:
            return Title(text)
        if match := _BRACKETED.fullmatch(text):
            outside, inside = match[1], (match[2] or match[3] or "").strip()
            if (content := content_of(outside)) and self.find(inside) is not None:
                return Title(inside, *content)
            is_symbol = find_unit(inside) or inside == "V"  # volts, and no value
            if not is_symbol and (content := content_of(inside)) and content[0] in _OF_A_TAG:
                return self._of(outside, content)
            title = self._unbracketed(outside)
            if find_unit(inside) or title.content or self.find(title.name) is not None:
                is_unit = match[2] or title.content == "time" or looks_like_unit(inside)
                return title._replace(unit=inside) if is_unit else title
        return self._unbracketed(text)

    def _unbracketed(self, text: str) -> Title:
        if self.find(text) is not None:
            return Title(text)
        if content := content_of(text):
            return Title("", *content)
        for name, last in (
            m.groups() for p in (_LAST_WORD, _LAST_CAPITAL) if (m := p.fullmatch(text))
        ):
            # A short ending may be a quantity, as in "well.Q".
            sure = len(last) > 2 or last.lower() == "qc" or self.find(name) is not None
            if sure and (content := content_of(last)) and content[0] in _OF_A_TAG:
                return self._of(name, content)
        match = _FIRST_WORD.fullmatch(text)
        if match and self.find(match[2]) is not None and (content := content_of(match[1])):
            return Title(match[2], *content)
        for gap in _BEFORE_UNIT.finditer(text):
            name, last = text[: gap.start()], text[gap.end() :].rstrip("}>）】")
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


@lru_cache(maxsize=4096)
def content_of(text: str) -> tuple[Content, int] | None:
    """What a title without a tag or a unit says, and its rank among those that say the same."""
    word = squash(text)
    if _QUALITY.fullmatch(word):
        word = "quality"
    for affixes, contents in (
        ("^$", _WORDS),
        (r"^(utc|local)|(utc|gmt|local|ms)?\d*$" if len(word) > 3 else "^$", _WORDS),
        (r"^value|(value|val|wert)$", ("raw", "scaled", "mean", "statistic")),
        (r"(id|name|no|nr|number|code)$", ("site", "tag")),
        (_AFFIXES, (*QUALITIES, "unit")),
    ):
        if (found := _CONTENTS.get(re.sub(affixes, "", word))) and found[0] in contents:
            return found
    return None
