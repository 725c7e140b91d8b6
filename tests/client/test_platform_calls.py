"""The client's calls for aliases, appending, batches, scoring and the like, and its typed calls."""

import asyncio
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from client import generate
from estimand import AsyncClient, Client, EstimandError
from tests.support.receiver import Receiver
from tests.support.service import CIGARETTES, ROOT, Server


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url, trust_env=False) as connected:
        yield connected


@pytest.fixture(scope="module")
def data(client):
    return client.upload(CIGARETTES, label={"owner": "client tests"})


def test_an_alias_or_a_job_is_passed_as_what_the_method_takes(client, data):
    client.upload({"x": [1, 2, 3], "y": [2, 4, 7]}, alias="client.data")
    longer = client.append("@client.data", pd.DataFrame({"y": [8.5], "x": [4]}))
    assert (longer.rows, client.alias("client.data").history) == (4, [longer.id, longer.parent])
    shaped = client.submit("transform", "@client.data", steps=[{"where": "x > 1"}])
    fit = client.ols(shaped, formula="y ~ x", alias="client.fit", label={"by": "client"})
    assert fit["x"]["estimate"] == pytest.approx(2.25)
    assert client.hypothesis(client.alias("client.fit"), null=["x = 0"]).request["fit"] == fit.id
    assert client.describe(f"{fit.id}/estimates").status == "succeeded"
    assert client.ols(shaped, formula="y ~ x", reuse=True).id == fit.id
    [listed] = client.jobs(method="ols", dataset=shaped, label={"by": "client"}, view="summary")
    assert (listed.id, listed.result, listed.labels) == (fit.id, None, {"by": "client"})
    assert client.datasets(label={"owner": "client tests"}) == [data]
    assert client.set_alias("client.fit", data) in client.aliases()
    client.delete_alias("client.fit")
    with pytest.raises(EstimandError, match="not_found"):
        client.alias("client.fit")


def test_a_batch_gives_its_jobs_or_the_first_failure(client, data):
    fit = {"method": "ols", "dataset": data, "formula": "packs ~ price"}
    test = {"request": {"method": "hypothesis", "fit": "$1", "null": ["price = 0"]}}
    assert [job.status for job in client.run_batch([fit, test])] == ["succeeded"] * 2
    with pytest.raises(EstimandError, match="empty_sample"):
        client.run_batch([fit | {"where": "year < 0"}, test])


def test_a_grouped_fit_has_flat_frames_scores_and_plots(client, data):
    fit = client.ols(data, formula="packs ~ price", by=["year"])
    frame = fit.to_frame()
    pd.testing.assert_frame_equal(frame, client.table(fit, "estimates"))
    assert list(frame.year) == [1985, 1985, 1995, 1995]
    assert list(client.table(fit, "estimates", where="term == 'price'", sort="-year", columns="year").year) == [
        1995,
        1985,
    ]
    scored = client.score(fit, pd.DataFrame({"year": [1995, 1995], "price": [0, np.nan]}))["predictions"]
    assert [row["prediction"] for row in scored] == [pytest.approx(frame.estimate[2]), None]
    plot = client.plot(fit, "coefficients")
    assert plot._repr_mimebundle_()["application/vnd.vegalite.v5+json"] == plot
    assert client.image(fit, "coefficients")._repr_mimebundle_()["image/png"].startswith(b"\x89PNG")


def test_the_async_client_has_the_typed_calls(server, client, data):
    async def fit():
        async with AsyncClient(server.url, trust_env=False) as api:
            return await api.ols(data, formula="packs ~ price", vcov="hc1")

    assert asyncio.run(fit()).request == {
        "method": "ols",
        "dataset": data.id,
        "formula": "packs ~ price",
        "vcov": "hc1",
    }


def test_webhooks_usage_and_sources_under_a_root_path(start):
    receiver = start(Receiver(lambda call: 204)).url
    server = start(Server(probes=True, root_path="/stats", webhook_urls=receiver))
    with Client(f"{server.url}/stats", trust_env=False) as client:
        webhook = client.create_webhook(receiver, ["job.failed"])
        assert [each["id"] for each in client.webhooks()] == [webhook["id"]] and client.deliveries(webhook) == []
        client.delete_webhook(webhook)
        job = client.run("probe", client.upload(CIGARETTES))
        assert job.result["tables"]["copy"] == f"/stats/v1/jobs/{job.id}/tables/copy"
        assert (client.usage()["jobs"], client.webhooks(), client.sources()) == (1, [], [])


@pytest.mark.parametrize("target", generate.TARGETS, ids=["client", "session"])
def test_the_typed_calls_are_current(target):
    is_current = target.path.read_text() == generate.source(target)
    assert is_current, f"{target.path.name} is stale. Run `make generate`."


def test_a_type_checker_finds_a_wrong_method_field_or_value(tmp_path):
    (tmp_path / "use.py").write_text(
        "from estimand import Client\n"
        "api = Client()\n"
        'slope: float = api.ols("@d", formula="y ~ x", vcov={"type": "cluster", "by": ["g"]})["x"]["estimate"]\n'
        'api.olz("@d", formula="y ~ x")\n'
        'api.ols("@d", formula="y ~ x", formulla=3)\n'
        'api.ols("@d", formula="y ~ x", vcov="hc9")\n'
        'api.ols("@d", formula="y ~ x", by="g")\n'
    )
    options = ["--strict", "--config-file=", "--follow-imports=silent", "--no-site-packages", f"--cache-dir={tmp_path}"]
    command = [sys.executable, "-m", "mypy", *options, tmp_path / "use.py"]
    report = subprocess.run(command, cwd=ROOT / "client", capture_output=True, text=True).stdout
    assert {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line} == {4, 5, 6, 7}, report
