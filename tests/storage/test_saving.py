import json
from datetime import date, time, timedelta, timezone
from pathlib import Path

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import counts, model_of

import zibayes as zb
from zibayes.storage.saving import FORMAT
from zibayes.storage.values import unpack_zone

FORMATS = Path(__file__).with_name("formats")


def awkward():
    data = counts("zinb", 80, sd=0.7).assign(
        day=pd.date_range("2020-01-01", periods=80, tz="Europe/Berlin"),
        flag=lambda d: d.x > 0,
        note=["é/ü", None] * 40,
        f=lambda d: pd.Categorical(d.f, ["c", "a", "b"], ordered=True),
    )
    data.loc[3, "x"] = np.nan
    return data.set_axis(pd.MultiIndex.from_product([["u", "v"], range(40)], names=["a", "b"]))


@pytest.mark.parametrize("formula", ["y ~ bs(x, df=4) + f", "y ~ x + (1|g)"])
@pytest.mark.parametrize("method", ["nuts", "metropolis", "laplace", "ml", "em", "map"])
def test_a_loaded_fit_does_what_the_saved_one_did(tmp_path, method, formula):
    model = model_of(
        "zinb", awkward(), formula, weights="n", priors={"zero": {"z": "normal(0, 1)"}}
    )
    fit = model.fit(method, draws=30, tune=30, chains=2, seed=1).without(("u", 7))
    fit.save(tmp_path / "fit.nc")
    loaded = zb.load(tmp_path / "fit.nc")
    assert (loaded.run, loaded.warnings, repr(loaded)) == (fit.run, fit.warnings, repr(fit))
    for output in (
        lambda one: one.model.data.astype({"note": object}),
        lambda one: one.summary(),
        lambda one: one.criteria("flag"),
        lambda one: one.influence(exact=False),
        lambda one: one.predict(awkward()[:5]),
        lambda one: one.residuals(),
        lambda one: one.without(("v", 1)).summary(),
    ):
        pd.testing.assert_frame_equal(pd.DataFrame(output(loaded)), pd.DataFrame(output(fit)))


def test_other_programs_read_the_file(tmp_path):
    fit = model_of("zip").fit(draws=50, seed=1)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_equal(
        arviz.from_netcdf(tmp_path / "fit.nc").posterior["zero_coef"],
        fit.idata.posterior["zero_coef"],
    )
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree.attrs["zibayes_format"] == FORMAT
        np.testing.assert_array_equal(tree["summary"]["estimate"], fit.summary()["estimate"])


def test_damaged_and_newer_files(tmp_path):
    path = tmp_path / "fit.nc"

    def refused(message):
        with pytest.raises(zb.InputError, match=message):
            zb.load(path)

    refused("no file")
    model_of("zip").fit("ml").save(path)
    with h5py.File(path, "r+") as file:
        file["zibayes/theta"][0] += 1
    refused("checksum")
    with h5py.File(path, "r+") as file:
        file.attrs["zibayes_format"] = FORMAT + 1
    refused("newer zibayes")
    path.write_bytes(path.read_bytes()[:3000])
    refused("damaged")
    xr.Dataset().to_netcdf(path, engine="h5netcdf")
    refused("no saved zibayes fit")


@pytest.mark.parametrize("kind", ["point", "draws"])
@pytest.mark.parametrize("version", range(1, FORMAT))
def test_every_earlier_format_keeps_opening(version, kind):
    """Beside each file are the figures that its fit gave when it was written."""
    fit = zb.load(FORMATS / f"{version}-{kind}.nc")
    written = json.loads((FORMATS / f"{version}-{kind}.json").read_text())
    np.testing.assert_allclose(fit.summary()["estimate"], written["estimate"], rtol=1e-9)
    np.testing.assert_allclose(fit.summary()["std_error"], written["std_error"], rtol=1e-9)
    np.testing.assert_allclose(fit.predict()["estimate"][:5], written["mean"], rtol=1e-6)
    criteria = fit.criteria().to_numpy(copy=True)[:2]
    if (version, kind) == (1, "draws"):
        # Its LPML was from the weights given the random effects.
        criteria[0] = np.log(fit.influence(exact=False, over="all")["cpo"]).sum()
    np.testing.assert_allclose(criteria, written["criteria"], rtol=1e-6)
    assert len(fit.influence("g", exact=False)) == 6


def _in_zone(zone):
    return pd.date_range("2021-03-20", periods=40).tz_localize(zone)


def _in_a_dateutil_zone():
    try:
        return _in_zone("dateutil/Europe/Paris")
    except AttributeError:
        return pytest.param(["", ""], marks=pytest.mark.skip("pandas 2 cannot use dateutil 4"))


@pytest.mark.parametrize(
    "column",
    [
        _in_a_dateutil_zone(),
        _in_zone(timezone(timedelta(hours=2), "CEST")),
        _in_zone("UTC"),
        pd.cut(np.arange(40), 3),
        pd.cut(_in_zone(None), 2),
        pd.interval_range(0, 40),
        pd.period_range("2020-01", periods=40, freq="M"),
        pd.timedelta_range(0, periods=40, freq="h"),
        [date(2020, 1, 1 + i % 3) if i else None for i in range(40)],
        [time(i % 3, 30) for i in range(40)],
        [(1, "a"), [2], {"k": b"x"}, 1, 1.0, True, "1", np.nan] * 5,
    ],
    ids=lambda column: str(column[1]),
)
def test_every_column_comes_back_as_it_went_in(tmp_path, column):
    data = counts("poisson", 40).assign(extra=column)
    fit = model_of("poisson", data).fit("ml")
    fit.save(tmp_path / "fit.nc")
    back = zb.load(tmp_path / "fit.nc").model.data["extra"]
    assert [(type(one), str(one)) for one in back.dropna()] == [
        (type(one), str(one)) for one in data["extra"].dropna()
    ]
    assert type(back.dtype) is type(data["extra"].dtype)


def test_a_loaded_fit_predicts_for_new_intervals(tmp_path):
    data = counts("poisson").assign(band=lambda d: pd.cut(d.x, [-9, 0, 1, 9]))
    fit = model_of("poisson", data, "y ~ band").fit("ml")
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(zb.load(tmp_path / "fit.nc").predict(data[:9]), fit.predict()[:9])


@pytest.mark.parametrize(
    ("written", "hours"),
    [("tzfile('/usr/share/zoneinfo/Europe/Paris')", 2), ("CEST", 2), ("-03", -3), ("XYZT", 0)],
)
def test_the_zones_of_format_one_open(written, hours):
    moment = pd.Timestamp("2021-07-01", tz="UTC").tz_convert(unpack_zone(written))
    assert moment.utcoffset() == timedelta(hours=hours)


def test_a_file_that_would_not_open_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr("zibayes.storage.frames.pack_value", lambda value: ["unknown"])
    with pytest.raises(zb.InputError, match="could not be saved so that it opens"):
        model_of("zip").fit("ml").save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
