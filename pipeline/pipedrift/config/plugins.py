"""A site's own message formats and alert receivers, found through entry points."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any, Literal

from pipedrift.errors import ConfigError

Group = Literal["pipedrift.formats", "pipedrift.receivers"]


def installed_plugins(group: Group) -> list[str]:
    """The names that installed packages offer in this group. Nothing of theirs is imported."""
    from importlib.metadata import entry_points

    return sorted(entry_points(group=group).names)


def known_name(name: str, built_in: Collection[str], group: Group) -> str:
    """For a validator: the name if it is built in or installed, and ValueError otherwise."""
    if name in built_in or name in (plugins := installed_plugins(group)):
        return name
    names = [*built_in, *plugins]
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {', '.join(names)}"
    raise ValueError(f"{name!r:.60} is neither built in nor an installed plugin; {hint}")


def start_plugin(group: Group, name: str, options: Mapping[str, Any], method: str) -> Any:
    """Call the entry point with `options` as keywords. What it returns must have `method`.

    Raises ConfigError, whatever the plugin does wrong.
    """
    from importlib.metadata import entry_points

    found = {each.value: each for each in entry_points(group=group, name=name)}
    if len(found) != 1:
        offers = f"offered by {' and '.join(sorted(found))}; uninstall one" if found else "missing"
        raise ConfigError(f"the plugin {name!r} of {group} is {offers}")
    ((target, entry),) = found.items()
    try:
        factory = entry.load()
    except Exception as error:
        raise ConfigError(
            f"the plugin {name!r} ({target}) cannot be imported: {type(error).__name__}: {error}"
        ) from None
    try:
        plugin = factory(**options)
    except Exception as error:
        raise ConfigError(
            f"the plugin {name!r} ({target}) does not start: {type(error).__name__}: {error}; "
            "check its options"
        ) from None
    if not callable(getattr(plugin, method, None)):
        raise ConfigError(f"the plugin {name!r} ({target}) has no method {method}()")
    return plugin
