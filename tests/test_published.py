"""Every figure of the published analyses, by each method that should reach it."""

import pytest
from samples import upstream

from validation import calibrate, waring_study
from validation.published import (
    ANALYSES,
    barriga_louzada,
    garay,
    ncss,
    perturbed_cases,
    rivas_galea,
)
from validation.published.figures import Figure


def drifted(figures):
    figures = list(figures)
    assert figures
    return [f"{one.what}: {one.shown}, not {one.reference}" for one in figures if not one.agrees]


SAMPLED = (barriga_louzada, perturbed_cases)


@pytest.mark.parametrize(
    "analysis",
    [pytest.param(one, marks=[pytest.mark.slow] * (one in SAMPLED)) for one in ANALYSES],
    ids=lambda module: module.__name__,
)
def test_analysis(analysis):
    if analysis.DATA:
        upstream(analysis.DATA)
    assert drifted(analysis.figures()) == []


@pytest.mark.parametrize("method", ["ml", "em", "map"])
@pytest.mark.parametrize(
    "analysis", [garay, rivas_galea, ncss, barriga_louzada], ids=lambda m: m.__name__
)
def test_point_figures_by_each_method(analysis, method):
    upstream(analysis.DATA)
    figures = getattr(analysis, "point_figures", analysis.figures)
    assert drifted(figures(method, priors="flat")) == []


def test_a_drift_is_noticed():
    assert Figure("", [1.2341, 191], "1.234 191").agrees
    assert not Figure("", [1.236, 191], "1.234 191").agrees
    assert not Figure("", [1.234, 192], "1.234 191").agrees
    assert not Figure("", [float("nan")], "1.234").agrees


@pytest.mark.slow
@pytest.mark.parametrize("size", waring_study.PRINTED)
def test_table_one_of_rivas_and_galea(size):
    table = waring_study.study(size)
    targets = list(zip(waring_study.ROWS.values(), waring_study.PRINTED[size], strict=True))
    for label, (average, sd) in targets if size >= 500 else targets[:2]:
        # Both studies have Monte Carlo error, and the paper's covariate is itself a sample.
        assert table.loc[label, "average"] == pytest.approx(average, abs=4 * sd * (2 / 1000) ** 0.5)
        # The estimate of φ is infinite now and then, so its sd has no true value to agree on.
        if label[0] == "count":
            assert table.loc[label, "sd"] == pytest.approx(sd, rel=0.15)
    assert table["failed"].max() == 0


@pytest.mark.slow
@pytest.mark.parametrize("table", calibrate.TABLES)
def test_calibration_in_small(table):
    assert calibrate.calibrate(0.1, [table])
