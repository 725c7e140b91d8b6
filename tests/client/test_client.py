"""The client against a running service."""

import asyncio
import copy
import io
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

from estimand import AsyncClient, Client, EstimandError, resources
from tests.support.programs import eventually
from tests.support.service import ROOT

FILE = ROOT / "examples" / "cigarettes.csv"
FORMULA = "packs ~ price + tax"
ENDLESS = {"replications": 1_000_000, "expressions": {"ratio": "price / tax"}}


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url, trust_env=False) as client:
        yield client


@pytest.fixture(scope="module")
def data(client):
    return client.upload(FILE)


@pytest.fixture(scope="module")
def fit(client, data):
    return client.run("ols", data, formula=FORMULA, vcov="hc1")


@pytest.fixture(scope="module")
def slow_fit(client, data):
    """A model that has no shortcut in the bootstrap."""
    return client.run("poisson", data, formula=f"{FORMULA} | state")


def test_a_fit_has_the_numbers_of_statsmodels(fit):
    expected = smf.ols(FORMULA, pd.read_csv(FILE)).fit(cov_type="HC1")
    assert fit["price"]["std_error"] == pytest.approx(expected.bse["price"], rel=1e-10)
    assert fit.to_frame()["estimate"].tolist() == pytest.approx(expected.params.tolist(), rel=1e-10)
    assert copy.deepcopy(fit) == fit


def test_a_fit_prints_as_a_table_with_its_warnings(client, data):
    lines = str(client.run("ols", data, formula="packs ~ price + I(2 * price)")).splitlines()
    assert lines[:2] == ["ols: packs ~ price + I(2 * price)", "96 of 96 rows used"]
    slope = smf.ols("packs ~ price", pd.read_csv(FILE)).fit().params["price"]
    assert any(line.split()[:2] == ["price", f"{slope:.5f}"] for line in lines)
    assert any(line.startswith("Warning (collinear_dropped)") for line in lines)


def test_a_result_without_estimates_prints_its_main_table(client, data, fit):
    short = client.run("ols", data, formula="packs ~ price")
    shown = str(client.run("compare", [short, fit], labels=["short", "long"]))
    assert f"{fit['tax']['estimate']:#.5g} ({fit['tax']['std_error']:#.5g})" in shown
    assert "spherical_errors" in str(client.run("diagnostics", fit))


def test_names_stay_text_in_a_notebook_and_on_a_terminal(client):
    levels = ["a", "<script>alert(1)</script>", "b\x1b[2J"] * 4
    fit = client.run("ols", client.upload({"y": np.arange(12) % 5, "g": levels}), formula="y ~ C(g, ref='a')")
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()
    assert "\x1b" not in str(fit)


FRAME = pd.DataFrame(
    {
        "x": [0.1 + 0.2, np.nan, 1e-300],
        "n": pd.array([1, None, 2**60 + 1], "Int64"),
        "g": pd.Categorical(["b", "a", None]),
        "when": pd.to_datetime(["2020-01-31", None, "2020-03-31"]),
    }
)


@pytest.mark.parametrize("without_pyarrow", [False, True])
def test_a_data_frame_arrives_whole(client, api, monkeypatch, without_pyarrow):
    if without_pyarrow:
        monkeypatch.setattr(pd.DataFrame, "to_parquet", lambda *_, **__: __import__("no_pyarrow_here"))
    uploaded = client.upload(FRAME.set_index("when"))
    assert api.get(f"/v1/datasets/{uploaded.id}/rows").json()["data"] == {
        "when": ["2020-01-31", None, "2020-03-31"],
        "x": [0.1 + 0.2, None, 1e-300],
        "n": [1, None, 2**60 + 1],
        "g": ["b", "a", None],
    }


@pytest.mark.parametrize(
    "source",
    [
        b"x,y\n1,2\n3,4\n",
        io.BytesIO(b"x;y\n1;2\n3;4\n"),
        {"x": range(1, 4, 2), "y": np.array([2, 4])},
        [{"x": 1, "y": 2}, {"x": 3, "y": 4}],
        pa.table({"x": [1, 3], "y": [2, 4]}),
        pd.DataFrame({"x": [1, 2, 3], "y": [2, 3, 4]}).query("x != 2"),
    ],
    ids=lambda source: type(source).__name__,
)
def test_any_table_can_be_uploaded(client, source):
    assert client.rows(client.upload(source)).to_dict("list") == {"x": [1, 3], "y": [2, 4]}


def test_reading_options_are_passed_on(client):
    uploaded = client.upload(b"zip,x\n10115,-9\n20095,-8\n1067,3\n", name="n", text=["zip"], missing=[-9, -8])
    assert (uploaded.name, [(each["type"], each["missing"]) for each in uploaded.columns]) == (
        "n",
        [("text", 0), ("integer", 2)],
    )


def test_tables_and_lists_are_read_page_after_page(client, data, monkeypatch):
    monkeypatch.setattr(resources, "_ROWS_PER_PAGE", 40)
    monkeypatch.setattr(resources, "_ITEMS_PER_PAGE", 2)
    assert client.rows(data)["packs"].tolist() == pytest.approx(pd.read_csv(FILE)["packs"].tolist())
    assert len(client.rows(data, most=45)) == 45
    made = [client.upload({"x": [number]}).id for number in range(3)]
    assert [each.id for each in client.datasets(most=3)] == made[::-1]


def test_without_pandas_a_table_is_its_columns(client, fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert client.table(fit, "vcov")["term"] == ["Intercept", "price", "tax"]


def test_jobs_and_datasets_stand_for_their_ids(client, data, fit):
    new = client.upload({"price": [100.0], "tax": [0.0]})
    predicted = client.run("predict", fit.id, dataset=new, level=np.float64(0.9))
    assert predicted.request == {"method": "predict", "fit": fit.id, "dataset": new.id, "level": 0.9}
    assert client.run("penalized", data, formula=FORMULA, lambda_=0.1).request["lambda"] == 0.1


def test_plots_and_reports(client, fit):
    assert "vega-lite" in client.plot(fit, "coefficients")["$schema"]
    assert client.image(fit, "coefficients").startswith(b"\x89PNG")
    assert r"\begin{tabular}" in client.report(fit, "latex")


@pytest.mark.parametrize(
    ("fields", "code", "status"),
    [
        ({"formula": "packs ~ prize"}, "unknown_column", 422),
        ({"formula": FORMULA, "where": "year < 0"}, "empty_sample", None),
        ({"formula": FORMULA, "dataset": "ds_other"}, "invalid_request", None),
    ],
)
def test_every_failure_is_one_exception_with_its_code(client, data, fields, code, status):
    with pytest.raises(EstimandError) as raised:
        client.run("ols", data, **fields)
    assert (raised.value.code, raised.value.status) == (code, status)
    assert (raised.value.job is not None) == (code == "empty_sample")


def test_a_deleted_dataset_is_gone(client):
    client.delete(uploaded := client.upload({"x": [1]}))
    for name in (uploaded, "../jobs", ".."):
        with pytest.raises(EstimandError, match="not_found"):
            client.dataset(name)


def test_a_job_runs_on_after_a_timeout_until_it_is_cancelled(client, slow_fit):
    job = client.submit("bootstrap", slow_fit, **ENDLESS)
    with pytest.raises(EstimandError, match="timeout"):
        client.wait(job, timeout=0.2)
    assert not client.job(job).ended
    client.cancel(job)
    with pytest.raises(EstimandError, match="cancelled"):
        client.wait(job)


def _running_bootstrap(client, fit):
    return next((job for job in client.jobs(status="running") if job.request.get("fit") == fit.id), None)


def test_ctrl_c_cancels_the_job_and_wipes_the_bar(client, server, slow_fit):
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); from estimand import Client; "
        f"Client({server.url!r}, show_progress=True, trust_env=False).run('bootstrap', {slow_fit.id!r}, **{ENDLESS})"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT / "client", stderr=subprocess.PIPE) as program:
        shown = b""
        while b"/1,000,000" not in shown:
            shown += (piece := program.stderr.read1())
            assert piece, shown
        job = eventually(lambda: _running_bootstrap(client, slow_fit), what="the bootstrap")
        program.send_signal(signal.SIGINT)
        assert b" \rTraceback" in program.stderr.read()
    assert client.job(job).status == "cancelled"


def test_the_async_client_gives_the_same_fit_and_cancels_with_its_task(client, server, fit, slow_fit):
    async def work():
        async with AsyncClient(server.url, trust_env=False) as twin:
            again = await twin.run("ols", await twin.upload(FILE), formula=FORMULA, vcov="hc1")
            task = asyncio.create_task(twin.run("bootstrap", slow_fit, **ENDLESS))
            job = await asyncio.to_thread(eventually, lambda: _running_bootstrap(client, slow_fit), what="the job")
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await task
            return again, await twin.job(job)

    again, job = asyncio.run(work())
    assert again.estimates == fit.estimates
    assert job.status == "cancelled"


def test_the_twins_have_the_same_methods():
    assert {name for name in vars(Client) if name[0] != "_"} == {name for name in vars(AsyncClient) if name[0] != "_"}
