import base64
import html
import re
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest
from samples import model_of

import zibayes as zb
from zibayes.families import FAMILIES
from zibayes.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning", "error::RuntimeWarning")
SHORT = {"draws": 100, "tune": 100, "chains": 2, "seed": 4}


@pytest.fixture
def page_of(tmp_path):
    def read(fit, **settings):
        write_report(fit, tmp_path / "report.html", **settings)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return read


def pictures(page):
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    return [ElementTree.fromstring(base64.b64decode(one)) for one in found]


def repeated(page, data):
    names = {"data": data}
    exec(html.unescape(re.search(r'<pre id="code">(.*?)</pre>', page, re.S)[1]), names)
    return names["fit"]


def assert_complete(page):
    assert len(pictures(page)) >= 8
    assert "could not be drawn" not in page
    assert not re.search(r"\bnan\b", re.sub('src="[^"]*"', "", page))


def test_the_page_is_self_contained_and_users_words_stay_words(nests, page_of):
    data = nests.assign(wood=nests["wood"].map({"ash": "<b>ash</b>", "oak": "$橡^$ {{ 6*7 }}\x1b"}))
    data = data.rename(columns={"y": "<i>y</i>"}).set_axis(["<u>a", "b"] * 100)
    fit = zb.Model("`<i>y</i>` ~ wood", data, "zip").fit("ml")
    page = page_of(fit, command="zibayes fit a.csv < b")
    assert_complete(page)
    assert not re.search("<(b|i|u|script|link)\\b|\x1b|https?:", page)
    assert "&lt;b&gt;ash&lt;/b&gt;" in page
    assert "zibayes fit a.csv &lt; b" in page
    assert any("$橡^$" in "".join(picture.itertext()) for picture in pictures(page))
    assert re.findall('<h2 id="(.*?)"', page) == [
        "findings",
        "effects",
        "cases",
        "details",
        "methods",
    ]


def test_the_code_repeats_a_weighted_mixed_fit_with_cases_left_out(nests, page_of):
    model = zb.Model("y ~ x + (1|plot)", nests, "zip", weights="copies", zero_link="probit")
    fit = model.fit("map", nodes=3).without([3, 3, 7])
    page = page_of(fit, by="plot", exact=False)
    assert_complete(page)
    assert "Which levels of plot matter?" in page
    pd.testing.assert_frame_equal(repeated(page, nests).summary(), fit.summary())


def test_too_few_draws_are_provisional_and_the_code_repeats_them(nests, page_of):
    fit = zb.Model("y ~ x", nests, "zip", priors={"zero": "normal(0, 1)"}).fit(**SHORT)
    page = page_of(fit)
    assert_complete(page)
    assert all(words in page for words in ("Not reliably.", "provisional", "normal(0, 1)"))
    pd.testing.assert_frame_equal(repeated(page, nests).summary(), fit.summary())


def test_the_mode_judges_influence_for_draws_of_many_rows(nests, page_of, monkeypatch):
    monkeypatch.setattr("zibayes.support.budgets.ROWS_FOR_DIVERGENCES", 10)
    fit = zb.Model("y ~ x", nests, "zip").fit("laplace", **SHORT)
    page = page_of(fit)
    assert_complete(page)
    assert "judged at the posterior mode" in page
    assert "K-L" not in page


def test_bad_arguments_leave_an_earlier_report_alone(nests, tmp_path):
    fit, path = zb.Model("y ~ x", nests, "zip").fit("ml"), tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(zb.InputError, match="plot"):
        write_report(fit, path, by="plott")
    with pytest.raises(zb.InputError, match="Cannot write"):
        fit.report(tmp_path / "absent" / "report.html")
    assert [one.read_text() for one in tmp_path.iterdir()] == ["earlier"]


def test_a_report_needs_no_pyplot_and_changes_no_style(nests, tmp_path):
    zb.Model("y ~ 1", nests, "zip").fit("ml").save(tmp_path / "fit.nc")
    script = (
        "import sys, matplotlib, zibayes; matplotlib.rcParams['text.usetex'] = True;"
        "zibayes.load(sys.argv[1] + '/fit.nc').report(sys.argv[1] + '/report.html');"
        "print('matplotlib.pyplot' in sys.modules, matplotlib.rcParams['text.usetex'])"
    )
    command = [sys.executable, "-c", script, str(tmp_path)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    assert result.stdout.split() == ["False", "True"]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family(page_of, family):
    fit = model_of(family, formula="y ~ x + f").fit("ml")
    page = page_of(fit, exact=False)
    assert_complete(page)
    assert f"{fit.criteria()['aic']:.2f}" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "effects"),
    [
        ("em", ""),
        ("laplace", ""),
        ("metropolis", ""),
        ("ml", "+ (1 + x|plot)"),
        ("nuts", "+ (1|plot) + (1|year)"),
    ],
)
def test_every_method(nests, page_of, method, effects):
    fit = zb.Model(f"y ~ x {effects}", nests, "zip", weights="copies").fit(method, **SHORT)
    page = page_of(fit, exact=False)
    assert_complete(page)
    assert page.count('alt="Effects of') == (2 if effects else 0)
