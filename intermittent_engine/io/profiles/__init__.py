"""Known exports of ERP and shop systems: a folder for each kind of table, a file for each export.

A file has the export's `name`, its `signature` (headings that must all be present, or several such
lists), and settings that the reader of that kind of table interprets.
"""

import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from intermittent_engine.core.diagnostics import Diagnostic, note
from intermittent_engine.io.vocabulary import key


class Profile(NamedTuple):
    name: str
    settings: Mapping[str, Any]

    @property
    def note(self) -> Diagnostic:
        return note("export-recognised", f"Read the table as {self.name}.")


def profile_of(table: str, headings: Iterable[str]) -> Profile | None:
    """The export with the longest signature that these headings hold."""
    present = set(map(key, headings))
    fitting = [pair for pair in _signatures(table) if pair[0] <= present]
    return max(fitting, key=lambda pair: len(pair[0]))[1] if fitting else None


@cache
def _signatures(table: str) -> list[tuple[set[str], Profile]]:
    pairs = []
    for file in sorted(Path(__file__).with_name(table).glob("*.toml")):
        settings = tomllib.loads(file.read_text(encoding="utf-8"))
        name, signature = settings.pop("name"), settings.pop("signature")
        for headings in signature if isinstance(signature[0], list) else [signature]:
            pairs.append((set(map(key, headings)), Profile(name, settings)))
    return pairs
