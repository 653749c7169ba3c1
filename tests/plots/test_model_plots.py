import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import zibayes as zb


def test_rootogram_bars_hang_from_the_expected_frequencies(point):
    bars, table = zb.plot_rootogram(point, largest=8).containers[0], point.frequencies(8)
    np.testing.assert_allclose([bar.get_height() ** 2 for bar in bars], table["observed"])
    tops = [(bar.get_y() + bar.get_height()) ** 2 for bar in bars]
    np.testing.assert_allclose(tops, table["expected"])


def test_a_rootogram_of_large_counts_has_ranges(traps, fitted):
    fit = fitted(zb.Model("y ~ x", traps.assign(y=traps["y"] * 900), "zinb"))
    assert zb.plot_rootogram(fit).get_xlabel() == "y (start of each range)"


def test_qq_shows_every_residual_and_names_the_outlier(point):
    ax = zb.plot_qq(point, "pearson", samples=39)
    shown = np.sort(np.concatenate([line.get_ydata() for line in ax.lines[1:]]))
    np.testing.assert_allclose(shown, np.sort(point.residuals("pearson")))
    assert ax.texts[0].get_text() == "17"


def test_residuals_against_each_kind_of_axis(point, traps):
    places = {"fitted": point.predict()["estimate"], "x": traps["x"], "case": traps.index}
    for against, x in places.items():
        shown = zb.plot_residuals(point, against).collections[0].get_offsets()
        np.testing.assert_allclose(shown, np.column_stack([x, point.residuals()]))


def test_jitter_is_unrelated_to_the_residuals(point, traps):
    x, y = np.array(zb.plot_residuals(point, "soil").collections[0].get_offsets()).T
    zeros = traps["y"].to_numpy() == 0
    assert abs(np.corrcoef((x - x.round())[zeros], y[zeros])[0, 1]) < 0.4


def test_a_column_outside_the_model_may_have_gaps(traps, fitted):
    data = traps.assign(note=pd.array([None, 2, 10] * 50, dtype="Int64"))
    ax = zb.plot_residuals(fitted(zb.Model("y ~ x", data, "zip")), "note")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2", "10"]


def test_incidence_is_weighted_and_per_unit_of_exposure(traps, fitted):
    data = traps.assign(copies=np.arange(150) % 3 + 1)
    model = zb.Model("y ~ soil", data, "poisson", exposure="days", weights="copies")
    rate, zeros = zb.plot_incidence(fitted(model), "soil")
    groups = data.loc[data.index.repeat(data["copies"])].groupby("soil")
    observed = groups["y"].sum() / groups["days"].sum()
    np.testing.assert_allclose(rate.lines[0].get_ydata(), observed)
    # A Poisson fit reproduces the total of each of its categories.
    heights = [segment[0, 1] for segment in rate.collections[-1].get_segments()]
    np.testing.assert_allclose(heights, observed, rtol=1e-5)
    np.testing.assert_allclose(
        zeros.lines[0].get_ydata(), groups["y"].agg(lambda y: (y == 0).mean())
    )


def test_predictions_hold_the_others_and_say_so(point):
    ax = zb.plot_predictions(point, "x", by="wet", kind="probability", count=0)
    for line, wet in zip(ax.lines, (False, True), strict=True):
        rows = pd.DataFrame({"x": line.get_xdata(), "soil": "clay", "wet": wet})
        expected = point.predict(rows, "probability", count=0)["estimate"]
        np.testing.assert_allclose(line.get_ydata(), expected)
    assert "soil=clay" in ax.get_title("left")


def test_predictions_by_category_at_chosen_values(point):
    ax = zb.plot_predictions(point, "soil", at={"x": 2, "wet": True})
    rows = pd.DataFrame({"soil": ["clay", "peat", "sand"], "x": 2, "wet": True})
    np.testing.assert_allclose(ax.lines[0].get_ydata(), point.predict(rows)["estimate"])


def test_a_numeric_split_takes_three_values(point):
    assert len(zb.plot_predictions(point, "soil", by="x").lines) == 3


def test_predictions_average_over_groups(mixed):
    ax = zb.plot_predictions(mixed, "x", df=np.inf)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(
        y, mixed.predict(pd.DataFrame({"x": x}), groups="average")["estimate"]
    )
    assert "averaged over site" in ax.get_title("left")


def test_group_effects_are_sorted_with_their_names(mixed):
    (ax,), effects = zb.plot_group_effects(mixed), mixed.group_effects()["estimate"].sort_values()
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), effects)
    assert [t.get_text() for t in ax.get_yticklabels()] == list(effects.index.get_level_values(3))


def test_comparison_takes_fits_or_their_table(point, mixed):
    fits = {"_fixed $a$": point, "mixed": mixed}
    table = zb.compare(fits)
    for ax in map(zb.plot_comparison, (fits, table)):
        np.testing.assert_allclose(ax.lines[1].get_xdata(), table["aic_diff"])
        assert [tick.get_text() for tick in ax.get_yticklabels()] == list(table.index)


def test_users_words_are_no_mathematics(traps, fitted):
    odd = {"clay": "_under", "peat": r"$\nonsense$", "sand": "$5 to $9"}
    data = traps.assign(soil=traps["soil"].map(odd)).rename(columns={"x": "$x^$"})
    fit = fitted(zb.Model("y ~ `$x^$` + soil", data.set_axis(["$^$", "_b"] * 75), "zip"))
    ax = zb.plot_predictions(fit, "$x^$", by="soil")
    assert {text.get_text() for text in ax.figure.legends[0].get_texts()} == {*odd.values()}
    others = [zb.plot_residuals(fit, "soil"), zb.plot_influence(fit, "cook", exact=False)[0]]
    for one in (ax, *others):
        one.figure.canvas.draw()
        dollars = [text for text in one.figure.findobj(Text) if "$" in text.get_text()]
        assert dollars
        assert not any(text.get_parse_math() for text in dollars)


def test_given_axes_are_used_and_no_style_changes(point, mixed):
    before, (figure, axes) = dict(matplotlib.rcParams), plt.subplots(2, 4)
    a = axes.ravel()
    returned = [
        zb.plot_rootogram(point, ax=a[0]),
        zb.plot_qq(point, ax=a[1]),
        zb.plot_residuals(point, ax=a[2]),
        zb.plot_predictions(point, "x", ax=a[3]),
        *zb.plot_incidence(point, "x", kind="zeros", ax=a[4]),
        *zb.plot_group_effects(mixed, ax=a[5]),
        *zb.plot_influence(point, "ie", ax=a[6]),
        zb.plot_comparison({"one": point}, ax=a[7]),
    ]
    assert returned == list(a)
    assert plt.get_fignums() == [figure.number]
    assert not figure.legends
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: zb.plot_qq(fit.model), "takes a fit"),
        (lambda fit: zb.plot_qq(fit, "quantil"), "Did you mean 'quantile'"),
        (lambda fit: zb.plot_influence(fit, "cooks"), "Did you mean 'cook'"),
        (lambda fit: zb.plot_influence(fit, "kl"), "measure for this fit"),
        (lambda fit: zb.plot_influence(fit, labels=-1), "whole number"),
        (lambda fit: zb.plot_influence(fit, ax="left"), "4 Matplotlib Axes"),
        (lambda fit: zb.plot_influence(fit.summary()), "no table of influence"),
        (lambda fit: zb.plot_local_influence(fit, covarite="x"), "Did you mean 'covariate'"),
        (lambda fit: zb.plot_residuals(fit, "soyl"), "soil"),
        (lambda fit: zb.plot_incidence(fit, "x", kind="zero"), "Did you mean 'zeros'"),
        (lambda fit: zb.plot_predictions(fit, "days"), "no covariate"),
        (lambda fit: zb.plot_predictions(fit, "x", by="x"), "named twice"),
        (lambda fit: zb.plot_predictions(fit, "x", at={"soil": ["clay"]}), "one value"),
        (lambda fit: zb.plot_predictions(fit, "x", at={"soil": "cley"}), "cley"),
        (lambda fit: zb.plot_group_effects(fit), "no random effects"),
        (lambda fit: zb.plot_comparison([fit]), "dict of fits"),
    ],
)
def test_bad_arguments_are_explained_and_leave_no_figure(point, call, message):
    with pytest.raises(zb.InputError, match=message):
        call(point)
    assert not plt.get_fignums()
