from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import zibayes as zb


def names(ax):
    return [text.get_text() for text in ax.texts]


def marks(ax, marker=None):
    lines = [one for one in ax.lines if one.get_linestyle() == "None"]
    points = np.vstack(
        [
            one.get_xydata()
            for one in lines
            if marker in (None, one.get_marker()) and one.get_markerfacecolor() != "none"
        ]
    )
    return points[np.argsort(points[:, 0])]


def legend_words(ax):
    return [text.get_text() for text in ax.figure.legends[0].get_texts()]


def test_a_point_shows_its_table(point):
    axes, table = zb.plot_influence(point), point.influence()
    for ax, measure in zip(axes, ["cook", "likelihood_distance", "ie", "q_cook"], strict=True):
        np.testing.assert_allclose(marks(ax), np.column_stack([table.index, table[measure]]))
        assert names(ax)[0] == "17"
    assert axes[0].lines[0].get_ydata()[0] == pytest.approx(np.log(1.36))


def test_draws_show_four_divergences_with_their_cutoffs(draws):
    axes = zb.plot_influence(draws, exact=False)
    assert [ax.lines[0].get_ydata()[0] for ax in axes] == pytest.approx(
        [0.223, 0.416, 0.3, 0.36], abs=1e-3
    )
    assert 17 in marks(axes[0], "X")[:, 0]
    assert "unreliable estimate" in legend_words(axes[0])


def test_infinite_and_refitted_cases_have_their_own_marks():
    table = pd.DataFrame(
        {"cook": [0.1, np.inf, 0.5], "influential": [False, True, True], "exact": [0, 1, 1]}
    )
    (ax,) = zb.plot_influence(table, "cook")
    assert marks(ax, "^").tolist() == [[1, ax.get_yticks()[-1]]]
    assert ax.get_yticklabels()[-1].get_text() == "∞"
    assert marks(ax, "D").tolist() == [[2, 0.5]]
    assert legend_words(ax) == ["influential", "refitted", "infinite"]


def test_groups_are_named(mixed):
    (ax,) = zb.plot_influence(mixed, "cook", by="site", exact=False, labels=1)
    assert (ax.get_xlabel(), names(ax)) == ("site", ["s6"])


@pytest.mark.parametrize("size", [(3, 2.5), (9, 6)])
def test_labels_of_equal_cases_do_not_overlap(size):
    table = pd.DataFrame({"cook": 0.01, "influential": False}, index=range(1, 1001))
    table.loc[500:505, "cook"] = 1
    (ax,) = zb.plot_influence(table, "cook", labels=6)
    ax.figure.set_size_inches(size)
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in ax.texts if text.get_visible()]
    assert len(boxes) == 6
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_many_cases_stay_small_in_a_vector_file(tmp_path):
    values = np.random.default_rng(0).exponential(1e-4, 100_000)
    (ax,) = zb.plot_influence(pd.DataFrame({"cook": values, "influential": False}), "cook")
    ax.figure.savefig(tmp_path / "many.svg")
    assert (tmp_path / "many.svg").stat().st_size < 300_000
    assert ax.get_ylim()[1] < 0.01
    assert "far above" in ax.get_title("left")


def test_local_influence_passes_its_arguments_on(point):
    result = point.local_influence(covariate="x", within="count")
    given = plt.subplots(2)[1]
    axes = zb.plot_local_influence(point, covariate="x", within="count", ax=given)
    assert list(axes) == list(given)
    np.testing.assert_allclose(marks(axes[0])[:, 1], result.table["curvature"])
    np.testing.assert_allclose(marks(axes[1])[:, 1], result.table["d_max"].abs())


def test_a_part_on_a_boundary_is_called_undefined(fitted):
    counts = pd.DataFrame({"y": [0, 1, 2, 2, 3, 3, 3, 1, 2, 2] * 3})
    (ax,) = zb.plot_influence(fitted(zb.Model("y ~ 1", counts, "zip")), "cook_zero")
    assert "boundary" in ax.get_title("left")


def test_local_influence_refuses_draws(draws):
    with pytest.raises(zb.InputError, match="needs a point fit"):
        zb.plot_local_influence(draws)
