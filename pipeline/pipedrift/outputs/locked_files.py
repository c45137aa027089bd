"""Replace result files, which Windows refuses while a spreadsheet has them open."""

import logging
from contextlib import suppress
from pathlib import Path

from pipedrift.errors import PipedriftError

log = logging.getLogger(__name__)


def locked_message(path: Path | str) -> str:
    return f"{path} is open in another program, such as a spreadsheet, or is read-only."


def require_unlocked(path: Path) -> None:
    """Raises PipedriftError before a run, rather than after hours of it."""
    try:
        path.open("r+b").close()
    except FileNotFoundError:
        pass
    except PermissionError:
        raise PipedriftError(
            f"{locked_message(path)} Close it, and run the command again. No file was changed."
        ) from None


def replace_or_save_beside(draft: Path, path: Path) -> None:
    """Move the draft to `path`. If that is locked, keep it under another name, and warn."""
    spare = path.with_name(f"{path.stem}.pending{path.suffix}")
    try:
        draft.replace(path)
    except PermissionError:
        with suppress(PermissionError):  # the spare may be open too
            draft = draft.replace(spare)
        log.warning("%s It was not updated; the new one is %s", locked_message(path), draft)
    else:
        with suppress(PermissionError):
            spare.unlink(missing_ok=True)
