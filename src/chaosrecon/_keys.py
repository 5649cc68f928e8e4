"""The keys under which files and sweeps' stores know fields that have been renamed since."""

_RENAMED = {
    "floor": "conditional",
    "leeway": "systematic",
    "state_leeway": "state_systematic",
    "pace": "timescale",
}
_KEYS = {field: key for key, field in _RENAMED.items()}


def field_of(key: str) -> str:
    return _RENAMED.get(key, key)


def key_of(field: str) -> str:
    return _KEYS.get(field, field)
