"""Whether a column beside the values is their quality, and which of its marks are good."""

from collections import Counter
from collections.abc import Callable, Collection

from pipedrift.config.pipeline.only_when import BOOLEANS
from pipedrift.inputs import quality
from pipedrift.inputs.files.layout import SideColumn
from pipedrift.inputs.titles import fold

Rule = Callable[[str], bool]  # whether a mark is good


class UnclearMarks(ValueError):
    """The good marks cannot be determined. The message says why."""


def quality_rule(
    side: SideColumn, counts: Counter[str], listed: Collection[str] | None
) -> Rule | None:
    """The rule, or None unless it is clearly a quality. `listed` is `input.good_quality`."""
    marks = counts.keys() - {""}
    verdicts, content = set(map(quality.verdict, marks)), side.column.title.content
    usual = max(marks, key=counts.__getitem__, default="")
    is_listed = listed is not None and any(quality.is_good(mark, None, listed) for mark in marks)
    if side.titled_quality:
        if content == "status" and verdicts == {"state"} and not is_listed:
            return None
    elif not side.may_be_quality or not (is_listed or _is_plain(side, marks, usual)):
        return None
    if listed is not None and (side.titled_quality or is_listed):
        return lambda mark: quality.is_good(mark, None, listed)
    title, codes = fold(side.column.text), {quality.code_of(mark) for mark in marks}

    def is_good(mark: str) -> bool:
        if not mark:
            return True
        if content == "fault" and (raised := quality.is_raised(mark)) is not None:
            return not raised
        if quality.code_of(mark) is not None:
            return quality.is_good(mark, _convention(title, codes, usual), None)
        if mark in BOOLEANS and "flag" in title:
            raise UnclearMarks("which mean good in some systems and bad in others")
        if (said := quality.verdict(mark)) in ("good", "bad", "failed") or "good" in verdicts:
            return said == "good"
        if said == "state" and content == "status":
            return True
        if 2 * counts[""] > counts.total():  # only exceptions are marked
            return False
        raise UnclearMarks("and none is known to mean good")

    for mark in marks:  # raises now, if at all
        is_good(mark)
    return is_good


def _is_plain(side: SideColumn, marks: Collection[str], usual: str) -> bool:
    """Whether it has marks that only a quality column would have."""
    plain = {quality.verdict(mark) for mark in marks if quality.is_plain(mark)}
    if "good" in plain or (
        plain and all(map(quality.verdict, marks)) and quality.verdict(usual) != "state"
    ):
        return True
    codes = {quality.code_of(mark) for mark in marks}
    is_opc = quality.code_of(usual) == 192 and all(code in range(256) for code in codes)
    is_ok = quality.verdict(usual) == "good" and usual not in BOOLEANS
    return side.is_own and (is_ok or is_opc or (usual == "100" and codes == {0, 100}))


def _convention(title: str, codes: Collection[int | None], usual: str) -> quality.Convention:
    numbers = [code for code in codes if code is not None]
    if any(192 <= code < 256 for code in numbers) and len(numbers) < 30:
        return "opc"
    if quality.code_of(usual) == 100 == max(numbers) or (max(numbers) == 100 and len(numbers) < 3):
        return "percent"
    if any(word in title for word in ("valid", "good", "gültig")):
        return "one"
    is_opcua = any(not -(2**20) < code < quality.OPCUA_NOT_GOOD for code in numbers)
    if is_opcua or ("code" in title and "status" in title):
        return "zero"
    raise UnclearMarks("which are good in some systems and bad in others")
