"""Find names that may be the same name, mistyped."""

import difflib
import re
from collections import defaultdict
from collections.abc import Sequence
from unicodedata import normalize

from cfgym.support.checks import InputError

MAX_NOTICES = 10
MAX_COMPARED = 300
"""Spelling is compared pair by pair, so only among this many names."""


def resolve_similar_names(
    labels: Sequence[str], partners: Sequence[str], choice: str | None, where: str
) -> tuple[list[str], list[str]]:
    """Return the labels, merged if that is the `choice`, and notices.

    Two names can only be the same if they never have a reading with the same partner. If they
    differ only in punctuation, the user must choose. If they are spelled alike, there is a notice.
    """
    met: dict[str, set[str]] = defaultdict(set)
    for label, partner in zip(labels, partners, strict=True):
        met[label].add(partner)
    usual: dict[str, str] = {}
    merged, notices = {}, []
    for label in sorted(met, key=lambda name: -len(met[name])):
        twin = usual.setdefault(_bare(label), label)
        if twin != label and not met[twin] & met[label] and choice != "keep":
            if choice is None:
                raise InputError(
                    f"{where} has both {twin!r} and {label!r}, which may be one name mistyped. "
                    "Fix it, or say which with --similar-names merge or --similar-names keep."
                )
            merged[label] = twin
            notices.append(f"{where}: {label!r} is read as {twin!r}.")
    words = [name for name in usual.values() if len(name) > 3]
    for i, label in enumerate(words if len(words) <= MAX_COMPARED and choice != "keep" else ()):
        apart = [w for w in words[:i] if not met[w] & met[label] and _digits(w) == _digits(label)]
        for twin in difflib.get_close_matches(label, apart, n=1, cutoff=0.8):
            notices.append(f"{where}: {label!r} is kept apart from {twin!r}. Is it mistyped?")
    return [merged.get(label, label) for label in labels], notices


def notices_of_twins(labels: Sequence[str], where: str) -> list[str]:
    """For a matrix whose repeated rows are averaged: names that differ only in form."""
    usual: dict[str, str] = {}
    return [
        f"{where}: {label!r} is kept apart from {twin!r}. Is it mistyped?"
        for label in (dict.fromkeys(labels) if len(set(labels)) < len(labels) else ())
        if (twin := usual.setdefault(_bare(label).casefold(), label)) != label
    ][:MAX_NOTICES]


def _bare(name: str) -> str:
    """Without punctuation, markup, colour codes or full-width forms."""
    return re.sub(r"(<[^>]*>|\x1b\[[\d;]*m|[\W_])+", " ", normalize("NFKC", name)).strip()


def _digits(name: str) -> list[str]:
    return re.findall(r"\d+", name)
