"""A data frame as plain arrays and JSON, and back, with no pickle."""

from typing import Any

import numpy as np
import pandas as pd

Arrays = dict[str, Any]


def _json_value(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | bool) else str(value)


def _pack(values: pd.Series, key: str, arrays: Arrays) -> dict[str, Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        arrays[key] = values.cat.codes.to_numpy(dtype=np.int64)
        levels = _pack(dtype.categories.to_series(), f"{key}_levels", arrays)
        return {"kind": "category", "ordered": bool(dtype.ordered), "levels": levels}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _pack(values.dt.tz_convert(None), key, arrays) | {"zone": str(dtype.tz)}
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
    objects = values.astype(object).map(_json_value, na_action="ignore").to_numpy(dtype=object)
    codes, distinct = pd.factorize(objects)
    arrays[key] = codes.astype(np.int64)
    return {"kind": "objects", "values": [_json_value(one) for one in distinct]}


def _unpack(entry: dict[str, Any], key: str, arrays: Arrays) -> Any:
    stored = arrays[key]
    if entry["kind"] == "category":
        levels = _unpack(entry["levels"], f"{key}_levels", arrays)
        return pd.Categorical.from_codes(stored, levels, ordered=entry["ordered"])
    if entry["kind"] == "objects":
        return np.array([*entry["values"], np.nan], dtype=object)[stored]
    values = stored.astype(np.dtype(entry["dtype"]))
    if "zone" in entry:
        return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(entry["zone"]).array
    return values


def pack_frame(frame: pd.DataFrame, arrays: Arrays) -> dict[str, Any]:
    """Adds to `arrays`, and gives the description that `unpack_frame` needs beside them."""
    index = frame.index
    return {
        "names": frame.columns.tolist(),
        "columns": [_pack(frame.iloc[:, j], f"column_{j}", arrays) for j in range(frame.shape[1])],
        "index_names": [None if name is None else _json_value(name) for name in index.names],
        "index": [
            _pack(index.get_level_values(j).to_series(), f"index_{j}", arrays)
            for j in range(index.nlevels)
        ],
    }


def unpack_frame(description: dict[str, Any], arrays: Arrays) -> pd.DataFrame:
    levels = [_unpack(one, f"index_{j}", arrays) for j, one in enumerate(description["index"])]
    levels = [pd.Index(level).infer_objects() for level in levels]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    columns = {
        j: _unpack(one, f"column_{j}", arrays) for j, one in enumerate(description["columns"])
    }
    frame = pd.DataFrame(columns).set_axis(description["names"], axis=1)
    return frame.set_axis(index.set_names(description["index_names"]))
