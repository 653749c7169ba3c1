"""A data frame as plain arrays and JSON, and back, with no pickle."""

import json
from typing import Any

import numpy as np
import pandas as pd

from zibayes.storage.values import pack_value, pack_zone, unpack_value, unpack_zone

Arrays = dict[str, Any]


def _pack(values: pd.Series, key: str, arrays: Arrays) -> dict[str, Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        arrays[key] = values.cat.codes.to_numpy(dtype=np.int64)
        levels = _pack(dtype.categories.to_series(), f"{key}_levels", arrays)
        return {"kind": "category", "ordered": bool(dtype.ordered), "levels": levels}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _pack(values.dt.tz_convert(None), key, arrays) | {"zone": pack_zone(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        plain = values.to_numpy()
        arrays[key] = (
            plain.view(np.int64)
            if dtype.kind in "mM"
            else plain.astype(np.int8)
            if dtype.kind == "b"
            else plain
        )
        return {"kind": "array", "dtype": str(dtype)}
    known = ~values.isna().to_numpy()
    texts, codes = values.to_numpy(dtype=object)[known], np.full(len(values), -1)
    only_text = pd.api.types.infer_dtype(texts) == "string"
    if not only_text:
        texts = np.array([json.dumps(pack_value(one)) for one in texts], dtype=object)
    codes[known], distinct = pd.factorize(texts)
    arrays[key] = codes
    packed = [str(one) if only_text else json.loads(one) for one in distinct]
    return {"kind": "objects", "values": packed, "type": type(dtype).__name__}


def _unpack(entry: dict[str, Any], key: str, arrays: Arrays) -> Any:
    stored = arrays[key]
    if entry["kind"] == "category":
        levels = _unpack(entry["levels"], f"{key}_levels", arrays)
        return pd.Categorical.from_codes(stored, levels, ordered=entry["ordered"])
    if entry["kind"] == "objects":
        distinct = np.fromiter([*map(unpack_value, entry["values"]), np.nan], dtype=object)
        kinds = {"PeriodDtype": pd.PeriodIndex, "IntervalDtype": pd.IntervalIndex}
        if entry.get("type") in kinds and len(distinct) > 1:
            return kinds[entry["type"]](distinct[:-1]).array.take(stored, allow_fill=True)
        # Left to itself, pandas would make text its own string type, and times its own.
        dtype: Any = object if entry.get("type") == "ObjectDType" else None
        return pd.Index(distinct[stored], dtype, tupleize_cols=False)
    values = stored.astype(np.dtype(entry["dtype"]))
    if "zone" in entry:
        return (
            pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(unpack_zone(entry["zone"])).array
        )
    return values


def _bundled(pieces: Arrays, arrays: Arrays) -> dict[str, dict[str, int]]:
    """Joins the pieces of each type, since a file's every array costs milliseconds."""
    bundles: dict[str, dict[str, int]] = {}
    for key, piece in pieces.items():
        bundles.setdefault(f"frame_{piece.dtype.name}", {})[key] = len(piece)
    for name, lengths in bundles.items():
        arrays[name] = np.concatenate([pieces[key] for key in lengths])
    return bundles


def _unbundled(bundles: dict[str, dict[str, int]], arrays: Arrays) -> Arrays:
    pieces: Arrays = {}
    for name, lengths in bundles.items():
        ends = np.cumsum([*lengths.values()])
        pieces.update(zip(lengths, np.split(arrays[name], ends[:-1]), strict=True))
    return pieces


def pack_frame(frame: pd.DataFrame, arrays: Arrays) -> dict[str, Any]:
    """Adds to `arrays`, and gives the description that `unpack_frame` needs beside them."""
    index = frame.index
    pieces: Arrays = {}
    description = {
        "names": frame.columns.tolist(),
        "columns": [_pack(one, f"column_{j}", pieces) for j, (_, one) in enumerate(frame.items())],
        "index_names": [pack_value(name) for name in index.names],
        "index": [
            _pack(index.get_level_values(j).to_series(), f"index_{j}", pieces)
            for j in range(index.nlevels)
        ],
    }
    return description | {"bundles": _bundled(pieces, arrays)}


def unpack_frame(description: dict[str, Any], arrays: Arrays) -> pd.DataFrame:
    # Formats 1 and 2 have an array for each column.
    arrays = arrays | _unbundled(description.get("bundles", {}), arrays)
    levels = [_unpack(one, f"index_{j}", arrays) for j, one in enumerate(description["index"])]
    levels = [pd.Index(level, level.dtype, tupleize_cols=False) for level in levels]
    if not any("type" in one for one in description["index"]):
        levels = [level.infer_objects() for level in levels]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    columns = {
        j: _unpack(one, f"column_{j}", arrays) for j, one in enumerate(description["columns"])
    }
    series = {
        j: pd.Series(one, dtype=object) if one.dtype == object else one
        for j, one in columns.items()
    }
    frame = pd.DataFrame(series).set_axis(description["names"], axis=1)
    return frame.set_axis(index.set_names([*map(unpack_value, description["index_names"])]))
