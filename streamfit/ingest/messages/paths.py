"""Dotted paths into JSON, each turned once into a function, since every tick follows several."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

Scope = tuple[Any, ...]
"""A record, then the objects around it. A path that the record lacks is sought in those."""

Getter = Callable[[Scope], Any]
Values = Mapping[str, Sequence[Any]]
"""Paths, each with the values that it may have."""


def getter(paths: Sequence[str]) -> Getter:
    """A function that gives a record's value at the first of the paths that it has, or None."""
    split = [path.split(".") for path in paths]

    def at_any_path(scope: Scope) -> Any:
        for root in scope:
            for keys in split:
                value = root
                for key in keys:
                    if type(value) is dict:
                        value = value.get(key)
                    elif type(value) is list and key.isdecimal() and int(key) < len(value):
                        value = value[int(key)]
                    else:
                        break
                else:
                    if value is not None:
                        return value
        return None

    if not paths:
        return lambda _: None
    first = paths[0]
    if "." in first:
        return at_any_path

    def at_first_key(scope: Scope) -> Any:
        record = scope[0]
        if type(record) is dict:
            value = record.get(first)
            if value is not None or (alone and len(scope) == 1):
                return value
        return at_any_path(scope)

    alone = len(paths) == 1
    return at_first_key


def matcher(tables: Sequence[Values]) -> Callable[[Scope], bool]:
    """A test of whether a record has all the values of any table. Of an array, one item will do."""
    tests = [[(getter([path]), tuple(values)) for path, values in each.items()] for each in tables]

    def matches(scope: Scope) -> bool:
        for test in tests:
            for get, wanted in test:
                value = get(scope)
                if not any(map(wanted.__contains__, value if type(value) is list else (value,))):
                    break
            else:
                return True
        return False

    return matches


def finder(paths: Sequence[str]) -> Callable[[Any], Sequence[Scope] | Iterator[Scope]]:
    """A function that gives the records at the first path that a message has. "" is all of it."""
    split = [path.split(".") if path else [] for path in paths]

    def find(message: Any) -> Sequence[Scope] | Iterator[Scope]:
        for keys in split:
            if not keys:
                return ((message,),) if type(message) is dict else _descend(message, keys, ())
            if type(message) is dict and keys[0] in message:
                return _descend(message, keys, ())
        return ()

    return find


def _descend(value: Any, keys: list[str], around: Scope) -> Iterator[Scope]:
    """Follow the keys, into every item of each array on the way. An array of values is a record."""
    if isinstance(value, list) and (not value or isinstance(value[0], dict | list)):
        for item in value:
            yield from _descend(item, keys, around)
    elif not keys:
        yield (value, *around)
    elif isinstance(value, dict) and keys[0] in value:
        yield from _descend(value[keys[0]], keys[1:], (value, *around))
