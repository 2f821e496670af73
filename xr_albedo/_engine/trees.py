"""Arrays that are nested in tuples, named tuples, lists and dictionaries."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

T = TypeVar("T")
_ARRAY = "array"


def _is_container(tree: Any) -> bool:
    return isinstance(tree, tuple | list | dict)


def _built(kind: type, keys: Any, children: list[Any]) -> Any:
    if kind is dict:
        return dict(zip(keys, children, strict=True))
    return kind(*children) if hasattr(kind, "_fields") else kind(children)


def _keys(tree: Any) -> Any:
    return tuple(tree) if isinstance(tree, dict) else range(len(tree))


def mapped(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Apply a function to each array in a tree, with what stands in its place in the `others`.

    A single value in one of the others serves for all the arrays below its place. None stays None.
    """
    if not _is_container(tree):
        return None if tree is None else function(tree, *others)
    children = [
        mapped(function, tree[key], *(x[key] if _is_container(x) else x for x in others))
        for key in _keys(tree)
    ]
    return _built(type(tree), _keys(tree), children)


def leaves(tree: Any) -> list[Any]:
    """Return the arrays of a tree, in order."""
    found: list[Any] = []
    mapped(found.append, tree)
    return found


def structure(tree: Any) -> Any:
    """Return all that there is to a tree but its arrays."""
    if not _is_container(tree):
        return None if tree is None else _ARRAY
    return type(tree), _keys(tree), tuple(structure(tree[key]) for key in _keys(tree))


def filled(form: Any, arrays: Iterator[Any]) -> Any:
    """Return the tree that has this `structure` and these `leaves`."""
    if not isinstance(form, tuple):
        return None if form is None else next(arrays)
    kind, keys, children = form
    return _built(kind, keys, [filled(child, arrays) for child in children])


def picked(record: Callable[..., T], at: Mapping[str, Any]) -> T:
    """Return a named tuple of those of its fields that are among some named arrays."""
    return record(**{name: at[name] for name in record._fields if name in at})  # type: ignore[attr-defined]
