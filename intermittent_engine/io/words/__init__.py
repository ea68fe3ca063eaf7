"""The words that people use in their tables: a folder for each topic, a file for each language.

A new language needs a file of the same lists, and no code.
"""

import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any


@cache
def word_lists(topic: str) -> Mapping[str, tuple[str, ...]]:
    """Each list of a topic, in every language. English comes first, and the order is kept.

    >>> word_lists("orders")["columns.due"][:2]
    ('due', 'due date')
    """
    lists: dict[str, tuple[str, ...]] = {}
    files = Path(__file__).with_name(topic).glob("*.toml")
    for file in sorted(files, key=lambda each: (each.stem != "en", each.stem)):
        for name, listed in _lists(tomllib.loads(file.read_text(encoding="utf-8"))):
            lists[name] = (*lists.get(name, ()), *listed)
    return lists


def yes_or_no(text: str) -> bool | None:
    """What a cell says, or None if it says neither.

    >>> yes_or_no("WAHR"), yes_or_no(" no"), yes_or_no("perhaps")
    (True, False, None)
    """
    return _switches().get(text.strip().casefold().removesuffix(".0"))


@cache
def _switches() -> dict[str, bool]:
    lists = word_lists("switches")
    return dict.fromkeys(lists["yes"], True) | dict.fromkeys(lists["no"], False)


def _lists(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[str]]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _lists(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
