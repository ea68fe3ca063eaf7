"""The error for anything that the user can put right."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad data, config or usage. The message gives the cause and the cure."""


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """Refuse a name, and offer the nearest valid one."""
    spellings = {each.casefold(): each for each in valid}
    nearest = get_close_matches(name.casefold(), spellings, n=1, cutoff=0.0)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint}")


def refuse_url(path: object, flag: str) -> None:
    """As a path, s3://bucket would be a local folder named `s3:`, perhaps below a config's."""
    if found := re.search(r"(?:^|[/\\])([A-Za-z][A-Za-z0-9+.-]+):[/\\]", str(path)):
        raise InputError(
            f"{flag} takes a local path, and {found[1]}:// is an address. Write to a local or "
            "mounted folder, and copy the result from there."
        )
