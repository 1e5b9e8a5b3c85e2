"""Which of a file's variables holds the path loss."""

import re
from pathlib import Path

from cfgym.sites.binary.other_formats import PASS_AN_ARRAY
from cfgym.sites.measurements import Contents, Unreadable, Variable
from cfgym.sites.names import Role, key_of, role_of
from cfgym.support.checks import InputError, join_names, suggestion

_SAVE_PLAINLY = f"Save the numbers as a plain array. {PASS_AN_ARRAY}"


def choose(path: Path, contents: Contents, wanted: str | None) -> tuple[str, Variable, list[str]]:
    """The variable's name, the variable, and notices of what else the file holds."""
    arrays = {name: each for name, each in contents.items() if isinstance(each, Variable)}
    unread = {name: each for name, each in contents.items() if isinstance(each, Unreadable)}
    named = join_names([f"{name or 'its array'} ({each.reason})" for name, each in unread.items()])
    cannot = f" cfgym cannot read {named}." if unread else ""
    if not arrays:
        raise InputError(f"{path} holds no array of plain numbers.{cannot} {_SAVE_PLAINLY}")
    if wanted is not None:
        if (wanted := wanted.removeprefix("/")) in unread:
            reason = unread[wanted].reason
            raise InputError(f"{path}: cfgym cannot read {wanted} ({reason}). {_SAVE_PLAINLY}")
        if wanted not in arrays:
            raise InputError(f"{path} has no array {wanted!r}. {suggestion(wanted, arrays)}")
        return wanted, arrays[wanted], []
    whole = [name for name in arrays if "{" not in name or name.rpartition("{")[0] not in arrays]
    matrices = [name for name in whole if sum(size > 1 for size in arrays[name].shape) > 1]
    name = _evident(matrices or whole)
    is_hidden = any(_is_path_loss(each) and unread[each].reason != "text" for each in unread)
    if name is None or (is_hidden and role_of(own_name(name)) is not Role.VALUE):
        listed = dict.fromkeys(matrices + whole)
        shapes = join_names([f"{each} {arrays[each].shape}" for each in listed])
        raise InputError(f"{path} holds {shapes}.{cannot} Name one with --variable (variable=...).")
    notices = [f"{path}:{cannot}"] if unread else []
    if others := [each for each in matrices if each != name]:
        notices.append(f"{path} also holds {join_names(others)}: choose with --variable.")
    return name, arrays[name], notices


def own_name(name: str) -> str:
    """A variable's name without its struct, its group or its cell's number."""
    return re.split(r"[./]", name)[-1].partition("{")[0]


def _evident(names: list[str]) -> str | None:
    for fitting in (names, [name for name in names if "loss" in name.lower()]):
        if len(fitting) == 1 and role_of(own_name(fitting[0])) is not Role.OTHER:
            return fitting[0]
    is_a_letter = len(names) == 1 and len(names[0]) == 1  # such as x, a common name for anything
    return names[0] if is_a_letter else None


def _is_path_loss(name: str) -> bool:
    return bool(re.fullmatch(r"((path_?)?loss|gain|beta|pl)(_?db)?", key_of(own_name(name))))
