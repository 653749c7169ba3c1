"""Single values and time zones as JSON, and back as the type that they were.

A value that JSON lacks is a list whose first item names its type. No code is run to read one.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

# Format 1 kept only the name of a fixed offset. These are in hours.
_ABBREVIATIONS = {
    "CEST": 2, "BST": 1, "WEST": 1, "EEST": 3, "MSK": 3, "IST": 5.5, "JST": 9, "KST": 9, "HKT": 8,
    "AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "AWST": 8, "NZST": 12, "NZDT": 13,
    "SAST": 2, "EAT": 3, "WAT": 1, "CAT": 2, "AST": -4, "ADT": -3, "EDT": -4, "CST": -6, "CDT": -5,
    "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8,
}  # fmt: skip


def _zone_in_path(text: str) -> str | None:
    found = re.match(r"tzfile\('(?:.*zoneinfo[^/]*/)?([^/].*)'\)", text)
    return found[1] if found else None


def pack_zone(zone: tzinfo) -> list:
    library = type(zone).__module__.partition(".")[0]
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return [library, name]
    if name := _zone_in_path(str(zone)):
        return ["dateutil", name]
    if (offset := zone.utcoffset(None)) is not None:
        return ["offset", offset.total_seconds(), zone.tzname(None)]
    return ["text", str(zone)]


def _zone_of_text(text: str) -> Any:
    """As format 1 wrote it. Of a zone that cannot be told, the instants are kept, in UTC."""
    if name := _zone_in_path(text):
        return unpack_zone(["dateutil", name])
    if found := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz.FixedOffset\((-?\d+)\)", text):
        return timezone(timedelta(seconds=int(found[1] or 60 * int(found[2]))))
    if found := re.fullmatch(r"([-+])(\d\d)(\d\d)?", text):
        text = f"{found[1]}{found[2]}:{found[3] or '00'}"
    if text in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[text]), text)
    try:
        return pd.DatetimeTZDtype(tz="tzlocal()" if "localtime" in text else text).tz
    except (LookupError, TypeError, ValueError):
        return UTC


def unpack_zone(packed: str | list) -> Any:
    kind, name, *more = ["text", packed] if isinstance(packed, str) else packed
    if kind == "offset":
        offset = timedelta(seconds=float(name))
        return (
            timezone(offset)
            if more[0] in (None, str(timezone(offset)))
            else timezone(offset, more[0])
        )
    if kind == "text" or ".." in name or name.startswith("/"):
        return _zone_of_text(name)
    if kind == "dateutil":
        try:
            return pd.DatetimeIndex(["2000-01-01"]).tz_localize(f"dateutil/{name}").tz
        except AttributeError:
            # pandas 2 cannot use the zones of dateutil 4.
            return ZoneInfo(name)
    return ZoneInfo(name) if kind == "zoneinfo" else pd.DatetimeTZDtype(tz=name).tz


def pack_value(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Series([value]).iloc[0]
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, datetime):
        kind = "timestamp" if isinstance(value, pd.Timestamp) else "datetime"
        return [kind, value.isoformat(), None if value.tzinfo is None else pack_zone(value.tzinfo)]
    if isinstance(value, date | time):
        return ["date" if isinstance(value, date) else "time", value.isoformat()]
    if isinstance(value, pd.Timedelta):
        return ["duration", value.isoformat()]
    if isinstance(value, timedelta):
        return ["timedelta", value.days, value.seconds, value.microseconds]
    if isinstance(value, pd.Period):
        return ["period", value.ordinal, value.freqstr]
    if isinstance(value, pd.Interval):
        return ["interval", pack_value(value.left), pack_value(value.right), value.closed]
    if isinstance(value, bytes):
        return ["bytes", value.hex()]
    if isinstance(value, dict):
        return ["dict", *map(pack_value, value.items())]
    if type(value) in (tuple, list, set, np.ndarray):
        return [type(value).__name__, *map(pack_value, value)]
    return (
        [type(value).__name__, str(value)]
        if type(value) in (Decimal, UUID, complex)
        else str(value)
    )


def _moment(value: Any, zone: list | None) -> datetime:
    return value if zone is None else value.astimezone(unpack_zone(zone))


_READERS: dict[str, Any] = {
    "timestamp": lambda text, zone: _moment(pd.Timestamp(text), zone),
    "datetime": lambda text, zone: _moment(datetime.fromisoformat(text), zone),
    "date": date.fromisoformat,
    "time": time.fromisoformat,
    "duration": pd.Timedelta,
    "timedelta": timedelta,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": lambda left, right, closed: pd.Interval(
        unpack_value(left), unpack_value(right), closed
    ),
    "bytes": bytes.fromhex,
    "Decimal": Decimal,
    "UUID": UUID,
    "complex": complex,
}
_COLLECTIONS: dict[str, Any] = {
    "tuple": tuple,
    "list": list,
    "set": set,
    "dict": dict,
    "ndarray": np.array,
}


def unpack_value(packed: Any) -> Any:
    if not isinstance(packed, list):
        return packed
    kind, *items = packed
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind]([unpack_value(one) for one in items])
    return _READERS[kind](*items)
