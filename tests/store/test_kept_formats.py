"""Data folders written by earlier releases. `tests.support.keep_format` makes them."""

import csv
import io
import json
import tarfile

import pytest

from tests.support.keep_format import FORMATS, REPEATED
from tests.support.service import CIGARETTES, Api, Server

ROW = next(csv.DictReader(io.StringIO(CIGARETTES.decode())))


def holds(now, then, tolerance=0):
    """A later release may add fields, but not change those that there were."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value, tolerance) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(holds(*pair, tolerance) for pair in zip(now, then, strict=True))
    return now == (pytest.approx(then, rel=tolerance, abs=0) if isinstance(then, float) else then)


@pytest.mark.parametrize("name", [path.stem for path in FORMATS.glob("*.json")])
def test_a_kept_folder_gives_what_it_gave_and_supports_new_jobs(start, tmp_path, name):
    kept = json.loads((FORMATS / f"{name}.json").read_text())
    with tarfile.open(FORMATS / f"{name}.tar.gz") as archive:
        for member in archive:
            if member.isfile():
                (tmp_path / member.name).parent.mkdir(exist_ok=True)
                (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    server = start(Server(probes=True, data_dir=tmp_path))
    assert server.api.get("/v1/jobs").status_code == 401
    with Api(server.url, kept["key"]) as api:
        for path, reply in kept["replies"].items():
            assert holds(api.get(path).json(), reply), path
        assert holds(api.post("/v1/jobs", json=kept["first"]["request"], headers=REPEATED).json(), kept["first"])
        for path, scored in kept.get("scores", {}).items():
            assert holds(api.post(path, json={"rows": scored["rows"]}).json(), scored["reply"], 1e-12), path
        old_fit = api.post(f"/v1/jobs/{kept['first']['id']}/predict", json={"rows": [ROW]}).json()["predictions"]
        own_rows = api.table(api.run(method="predict", fit=kept["first"]["id"])["id"], "predictions")
        assert old_fit[0]["prediction"] == pytest.approx(own_rows["prediction"][0], rel=1e-9)
        for later in kept["later"]:
            result = api.run(**later["request"])["result"]
            for part in ("estimates", "statistics", "tests"):
                assert holds(result[part], later["result"][part], 1e-7), (later["request"], part)
