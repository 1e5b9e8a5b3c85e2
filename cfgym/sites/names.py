"""What the names in a file mean. They decide how it is read; if they don't, the user is asked."""

import re
from collections.abc import Iterable
from enum import Enum
from unicodedata import normalize


class Role(Enum):
    AP = "AP"
    DEVICE = "device"
    SNAPSHOT = "snapshot"
    LABEL = "label"  # names of something, as under "id"
    VALUE = "value"  # path loss, in any unit
    OTHER = "other"  # a quantity other than path loss


_AP = (
    r"w?ap|access_?point|csp|bs|base_?station|ru|trp|tx|transmitter|anchor|gateway|[eg]nb|bssid"
    r"|cell_?id|pci"
)
_DEVICE = r"device|dev|ue|user|terminal|position|rx|receiver|tag|client|sta|imsi"
_ID = r"id|idx|index|no|nr|num|number|name|label"
_COORDINATE = r"((pos|ap|ue|tx|rx)_?)?[xyz](_?(pos|position|coord))?|lat(itude)?|lon(gitude)?"
_QUANTITY = (
    rf"{_COORDINATE}|[dr]_?[23]d"
    r"|dist(ance)?s?|range|height|freq(uency)?|band|carrier|time(stamp)?|angle|delay|n?los"
    r"|(tx|transmit)_?(power|gain)|antenna_?gain|phase"
)
_SUMMARY = r"(grand_)?(total|sum|mean|average|avg|median|min|max|std)(imum)?"
_OTHER_UNIT = r"[ck]?m|met(re|er)s?|ft|[kmg]?hz|[mun]s|deg\.?"
_VALUE_WORDS = (
    r"(path_?)?loss|gain|rssi?|rsrp|snr|beta|(rx_?|received_)?power"
    r"|(?<![a-z])(pl|dbm?|m?w)(?![a-z\d])"
)

_PATTERNS = {
    Role.AP: rf"({_AP})s?(_?({_ID}))?",
    Role.DEVICE: rf"({_DEVICE})s?(_?({_ID}))?",
    Role.SNAPSHOT: rf"snapshot(_?({_ID}))?",
    Role.LABEL: rf"|row|unnamed_0|{_ID}|(({_AP}|{_DEVICE})s?_?){{2}}({_ID})?",
    Role.OTHER: rf"({_QUANTITY})(_({_OTHER_UNIT}|s|dbm|dbi?)|m)?|{_SUMMARY}|dist(ance)?s?_.*",
    Role.VALUE: r".*(loss|atten|gain|rss|rsrp|snr|rx_?p|received|value|beta).*|pl(_.*)?",
}


def key_of(name: str) -> str:
    """Normalise a name's case and spacing, and remove any unit in brackets."""
    words = re.sub(r"[(\[].*?[)\]]", "", normalize("NFKC", name).casefold())
    return re.sub(r"[\W_]+", "_", words).strip("_")


def role_of(name: str) -> Role | None:
    """What a column, array or sheet of this name holds, or None if the name does not say."""
    key = key_of(name)
    role = next((role for role, words in _PATTERNS.items() if re.fullmatch(words, key)), None)
    in_other_unit = re.search(rf"[(\[]({_OTHER_UNIT})[)\]]$", name.casefold())
    return Role.OTHER if role is None and in_other_unit else role


def names_rows(heading: str) -> bool:
    """Whether a column under this heading holds names."""
    return role_of(heading) in (Role.AP, Role.DEVICE, Role.LABEL)


def is_coordinate(name: str) -> bool:
    return bool(re.fullmatch(rf"({_COORDINATE})(_?({_OTHER_UNIT}))?", key_of(name)))


def is_summary(name: str) -> bool:
    return bool(re.fullmatch(_SUMMARY, key_of(name)))


def role_of_member(label: str) -> Role | None:
    """AP for a label such as AP1, AP_A or "WAP002 RSSI (dBm)", and device for one such as UE1."""
    name = re.sub(_VALUE_WORDS, "_", key_of(label)).strip("_")
    numbered = re.fullmatch(r"(.*?)(_?\d+|_[a-z])", name)
    role = role_of(numbered[1]) if numbered else None
    return role if role in (Role.AP, Role.DEVICE) else None


def role_of_members(labels: Iterable[str]) -> Role | None:
    """The role that all of these labels have, if any, also where they are like "Level(AP1)"."""
    labels = [normalize("NFKC", label) for label in labels]
    roles = set(map(role_of_member, labels))
    if roles == {None} and len(labels) > 1 and len(set(map(key_of, labels))) == 1:
        inside = (" ".join(re.findall(r"[(\[](.*?)[)\]]", label)) for label in labels)
        roles = set(map(role_of_member, inside))
    return roles.pop() if len(roles) == 1 else None


def is_unit(cell: str) -> bool:
    units = rf"db[mi]?|m?w|watts?|bits?/s/hz|s|{_OTHER_UNIT}"
    return bool(re.fullmatch(rf"[(\[]?({units})[)\]]?", cell.casefold()))


def other_quantities(words: Iterable[str]) -> list[str]:
    """If these are the columns of a ray tracer's output, those that are not path loss."""
    others = list(dict.fromkeys(word for word in words if role_of(word) is Role.OTHER))
    return others if len(set(map(key_of, others)) & {"x", "y", "z", "distance"}) > 1 else []
