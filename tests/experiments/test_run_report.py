import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.metrics_summary import summarise
from somnoray.experiments.reports.run_report import render_run_report
from support.experiments import SMALL, planned, run_here, trained
from support.predictions import predicted_night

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
    reference, predicted = np.array(pairs) > 0
    two_classes = metrics["merged_stages"]["two"]["pooled"]
    assert two_classes["kappa"]["value"] == pytest.approx(cohen_kappa_score(reference, predicted))
    sleep = metrics["sleep_statistics"]["agreement"]["total_sleep_time_min"]
    assert sleep["bias"] == pytest.approx((predicted.sum() - reference.sum()) / 2 / 6)


@pytest.mark.parametrize("width", [1200, 375])
def test_the_page_stands_alone_and_shows_text_as_text(result, browser, width):
    page, requested = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(Path(result.report).as_uri())
    assert [url for url in requested if not url.startswith("data:")] == [page.url]
    assert MARKUP in page.inner_text("main")
    assert "simulated data" in page.inner_text(".caveat")
    assert page.inner_text("#accuracy") == f"{result.metrics['accuracy']:.3f}"
    metrics = json.loads(Path(result.run, "metrics.json").read_text())
    sleep = metrics["sleep_statistics"]["agreement"]["total_sleep_time_min"]
    assert f"{sleep['model_mean']:.1f}" in page.inner_text("#sleep-statistics tbody tr")
    kappa = metrics["merged_stages"]["three"]["pooled"]["kappa"]["value"]
    assert f"{abs(kappa):.3f}" in page.inner_text("tr:has-text('W, NREM, REM')")
    assert (plots := page.locator(".panels img").count()) >= 8
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * (
        8 + plots
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_one_night_of_two_stages_without_probabilities_has_a_report(result):
    nights = [predicted_night([0] * 10 + [3] * 10, [0] * 4 + [3] * 16)]
    summary = json.loads(Path(result.run, "metrics.json").read_text())
    summary |= summarise(nights, Bootstrap(), 0) | {"calibration_error": None}
    record = json.loads(Path(result.run, "run.json").read_text())
    page = render_run_report(record, "", summary, [], nights)
    assert "Some stages never occur" in page
    assert "N3, min</th><td>+3.0" in page
    assert [text for text in ("REM, min", "Bland–Altman", "calibration") if text in page] == []


def test_a_study_shows_each_row_s_agreement_and_none_for_scattered_epochs(store, tmp_path, browser):
    variants = {"whole": {}, "scattered": {"split.by": "epoch"}}
    study = run_here(SMALL | {"study": {"variants": variants}}, store, tmp_path)
    rows = json.loads(Path(study.run, "study.json").read_text())["rows"]
    page = browser.new_page(viewport={"width": 375, "height": 800})
    page.goto(Path(study.report).as_uri())
    whole, scattered = page.locator("#sleep-statistics tbody tr").all_inner_texts()
    sleep = rows["whole"]["sleep_statistics"]["agreement"]["total_sleep_time_min"]
    assert "{:.1f} to {:.1f}".format(*sleep["limits"]).replace("-", "−") in whole
    assert "6 left out" in scattered
    accuracy = rows["scattered"]["merged_stages"]["four"]["pooled"]["accuracy"]["value"]
    assert f"{accuracy:.3f}" in page.inner_text("#merged-stages tr:has-text('scattered')")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.goto(Path(study.rows["scattered"]["run"], "report.html").as_uri())
    assert "6 night(s) have no sleep statistics" in page.inner_text("main")
    assert page.locator(".panels, #sleep-statistics").count() == 0
