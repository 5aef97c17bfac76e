import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from support.experiments import planned, trained

MARKUP = "<img src=x onerror=alert(1)> {{ 7*7 }} $\\bad$"


@pytest.fixture(scope="module")
def result(store, tmp_path_factory):
    settings = {"description": MARKUP, "split": {"folds": 2}, "training.phases.0.steps": 12}
    return trained(planned(store, tmp_path_factory.mktemp("runs"), settings))


def test_the_figures_follow_from_the_stored_predictions(result):
    rows = pq.read_table(list(Path(result.run).glob("folds/*/predictions.parquet"))).to_pydict()
    metrics = json.loads(Path(result.run, "metrics.json").read_text())
    pairs = (rows["reference"], rows["predicted"])
    assert len(set(rows["record"])) == 6
    assert metrics["pooled"]["kappa"]["value"] == pytest.approx(cohen_kappa_score(*pairs))
    assert metrics["confusion"] == confusion_matrix(*pairs).tolist()


@pytest.mark.parametrize("width", [1200, 375])
def test_the_page_stands_alone_and_shows_text_as_text(result, browser, width):
    page, requested = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(Path(result.report).as_uri())
    assert [url for url in requested if not url.startswith("data:")] == [page.url]
    assert MARKUP in page.inner_text("main")
    assert "simulated data" in page.inner_text(".caveat")
    assert page.inner_text("#accuracy") == f"{result.metrics['accuracy']:.3f}"
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 8
    assert page.evaluate("document.documentElement.scrollWidth") <= width
