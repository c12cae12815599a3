"""Fingerprints of settings, files and ldpo's own code."""

import ast
import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
TABLE_ROOMS = ("_scan",)  # their code shapes no formula's results, so it is hashed with each table instead
_IMPORTED_ROOM = re.compile(rb"(?m)^ *from (?:ldpo\.|\.\.?)(_[a-z]+)\b")


def fingerprint(*parts: object) -> str:
    """A short hash of JSON-like values that ignores the order of keys."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def meaning_digest(path: Path) -> str:
    """Of Python code without its comments, docstrings and layout. Empty for any other file."""
    try:
        tree = ast.parse(path.read_bytes() if path.suffix == ".py" else "?")
    except (SyntaxError, ValueError, OSError):
        return ""
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return fingerprint(ast.dump(tree))


def files_fingerprint(paths: Iterable[Path]) -> str:
    """Of their contents in this order, wherever they lie."""
    return fingerprint(*map(file_digest, paths))


@cache
def _source(room: str) -> bytes:
    files = [*_PACKAGE.glob(f"{room}.py"), *_PACKAGE.glob(f"{room}/*.py")]
    return b"".join(path.read_bytes() for path in sorted(files))


@cache
def room_fingerprint(*rooms: str) -> str:
    return hashlib.sha256(b"".join(map(_source, rooms))).hexdigest()[:16]


@cache
def _imports(source: bytes) -> frozenset[str]:
    return frozenset(room.decode() for room in _IMPORTED_ROOM.findall(source))


def rooms_used(source: bytes) -> list[str]:
    """The rooms of ldpo that this code imports, those that they import, and so on."""
    rooms = set[str]()
    waiting = set(_imports(source))
    while waiting:
        rooms.add(room := waiting.pop())
        waiting |= _imports(_source(room)) - rooms
    return sorted(rooms)


@cache
def code_fingerprint(script: Path) -> str:
    """Of a script, and all of ldpo that it can reach apart from `TABLE_ROOMS`."""
    source = script.read_bytes()
    return fingerprint(
        source.decode(), room_fingerprint(*(room for room in rooms_used(source) if room not in TABLE_ROOMS))
    )
