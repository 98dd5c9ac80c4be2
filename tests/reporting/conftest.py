import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import pandas as pd
import pytest
from matplotlib import pyplot

import bayesvol as bv

mpl.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def days():
    truth = {"mu": 0, "phi": 0.9, "sigma": 0.3, "rho": -0.4, "xi": -0.3, "sigma_u": 0.4}
    data = bv.RSV().simulate(truth, 400, seed=1)[["returns", "rv"]]
    return data.set_axis(pd.bdate_range("2021-01-04", periods=400, name="date"))


@pytest.fixture(scope="session")
def sampled(days):
    return bv.RSV().fit(days, "transport", draws=600, chains=2, seed=1)


@pytest.fixture(scope="session")
def estimated():
    return bv.GARCH().fit(bv.datasets.sp500().tail(600), "qml", seed=1)


@pytest.fixture(scope="session")
def comparison(days):
    tight = {"sigma_squared": bv.priors.InverseGamma(50, 5)}  # so that gibbs mixes quickly
    model = bv.SV(leverage=False, priors=tight)
    methods = {"transport": {"draws": 1_000}, "gibbs": {"draws": 10_000}}
    return bv.compare_samplers(model, days[:100], methods, chains=2, seed=1)


@pytest.fixture(scope="session")
def study(days):
    models = {"long": bv.HAR(), "short": bv.HAR(lags=(1,))}
    return bv.backtest(models, days, window=300, levels=(0.05, 0.2), seed=1, cores=1)


class Document(HTMLParser):
    """A report as its reader meets it."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.tables, self.verdict, self.code, self.text = [], [], [], [], ""
        self._into = None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("th", "td", "pre"):
            self._into = self.code if tag == "pre" else self.tables[-1][-1]
            self._into.append("")
        elif tag == "li":
            self._into = [dict(attributes)["class"], ""]
            self.verdict.append(self._into)

    def handle_endtag(self, tag):
        if tag in ("th", "td", "pre", "li"):
            self._into = None

    def handle_data(self, data):
        self.text += data
        if self._into is not None:
            self._into[-1] += data

    def table(self, heading):
        """The first table that has this column, as text by the first column."""
        head, *rows = next(table for table in self.tables if heading in table[0])
        return pd.DataFrame(rows, columns=head).set_index(head[0])

    def numbers(self, heading):
        cells = self.table(heading)[heading]
        return cells.map(lambda x: float(x.replace("−", "-").replace(",", "")))

    def tone(self, words):
        (tone,) = [tone for tone, text in self.verdict if words in text]
        return tone

    def pictures(self):
        sources = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        return [ElementTree.fromstring(base64.b64decode(x.partition(",")[2])) for x in sources]


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    def write_and_read(result, **options):
        path = bv.report(result, tmp_path_factory.mktemp("report") / "report.html", **options)
        return Document(path.read_text(encoding="utf-8"))

    return write_and_read
