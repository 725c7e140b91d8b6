"""Parts, cancellation, limits and fairness, embedded and on Celery alike."""

import pytest

from tests.support.probe import expected_draws
from tests.support.programs import eventually, kill
from tests.support.service import Server


def started(api, **request):
    """A probe that has reached its own code."""
    job_id = api.submit(method="probe", **request)
    api.until(job_id, lambda job: job["progress"]["stage"])
    return job_id


def runners(service):
    return {runner.pid for program in getattr(service, "workers", [service]) for runner in program.runners()}


def test_workers_share_a_jobs_parts(service):
    job = service.api.run(method="probe", parts=30, seconds=0.05, seed=5)
    draws = service.api.table(job["id"], "draws")
    assert draws["draw"] == expected_draws(5, 30)
    assert len(set(draws["pid"])) >= 2
    assert job["progress"] == {"done": 300, "total": 300, "stage": None}


def test_cancelling_kills_a_runner_that_holds_the_gil(service):
    job_id = started(service.api, do="jam")
    before = runners(service)
    assert service.api.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    eventually(lambda: before - runners(service), 60)
    assert service.api.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    service.api.run(method="probe")


@pytest.mark.parametrize(
    ("behavior", "code"),
    [("hog", "limit_exceeded"), ("die", "worker_lost"), ("raise", "internal"), ("refuse", "not_converged")],
)
@pytest.mark.parametrize("shape", [{}, {"parts": 1}], ids=["whole", "split"])
def test_a_job_that_goes_wrong_takes_no_other_with_it(service, tmp_path, behavior, code, shape):
    bystander = started(service.api, until=str(tmp_path / "gate"))
    job = service.api.finish(service.api.submit(method="probe", do=behavior, **shape))
    assert (job["status"], job["error"]["code"]) == ("failed", code)
    assert "private" not in job["error"]["detail"]
    (tmp_path / "gate").touch()
    assert service.api.finish(bystander)["status"] == "succeeded"


def test_a_job_that_runs_out_of_time_is_not_tried_again(start):
    server = start(Server(probes=True, max_job_seconds=0.5))
    for request in ({"do": "jam"}, {"parts": 1_000, "seconds": 0.05}):
        error = server.api.finish(server.api.submit(method="probe", **request))["error"]
        assert error["code"] == "limit_exceeded" and "ESTIMAND_MAX_JOB_SECONDS" in error["detail"]


def test_parts_cut_in_another_way_are_not_combined(service, tmp_path):
    (tmp_path / "size").write_text("10")
    job_id = service.api.submit(method="probe", parts=4, size_in=str(tmp_path / "size"), until=str(tmp_path / "gate"))
    service.api.until(job_id, lambda job: job["progress"]["total"])
    (tmp_path / "size").write_text("20")
    for program in getattr(service, "workers", [service]):
        kill(program.runners())
    error = service.api.finish(job_id)["error"]
    assert error["code"] == "worker_lost" and "upgraded" in error["detail"]


def test_a_short_job_passes_a_job_of_many_parts(service):
    long = started(service.api, parts=2_000, seconds=0.2)
    service.api.run(method="probe")
    assert service.api.post(f"/v1/jobs/{long}/cancel").json()["status"] == "cancelled"


def test_short_jobs_pass_any_number_of_jobs_that_cannot_split(service, tmp_path):
    gate = str(tmp_path / "gate")
    long = [service.api.submit(method="probe", until=gate) for _ in range(5)]
    long.append(service.api.submit(method="probe", until=gate, parts=4))
    service.api.until(long[-1], lambda job: job["progress"]["total"])
    service.api.run(method="probe")
    service.api.run(method="probe", parts=5)
    (tmp_path / "gate").touch()
    assert {service.api.finish(job_id)["status"] for job_id in long} == {"succeeded"}


def test_a_lone_job_has_every_core_and_two_share_them(probed, tmp_path):
    def threads():
        return probed.api.run(method="probe", seconds=0.1)["result"]["statistics"]["threads"]

    other = started(probed.api, until=str(tmp_path / "gate"))
    assert threads() == 1
    (tmp_path / "gate").touch()
    probed.api.finish(other)
    eventually(lambda: threads() == 2)
