import csv
import gzip
import io
import json

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from tests.support.programs import eventually
from tests.support.service import CIGARETTES, Server, refusal

MIXED = b"""=name,n,x,ok,day,moment
=1+1,1,Inf,TRUE,2020-01-31,2020-01-31 10:00:00
"a,""b",-2,-0.1,FALSE,2020-02-29,2020-02-29 10:00:00.25
 @x,,,,,
"""


@pytest.fixture(scope="module")
def rows(api):
    return f"/v1/datasets/{api.upload(MIXED)}/rows"


@pytest.fixture(scope="module")
def small():
    with Server(probes=True, max_upload_bytes=10_000, max_columns=9) as server:
        yield server


def test_an_upload_is_described_and_can_be_fetched_again(api):
    reply = api.post("/v1/datasets?name=Zürich", content=CIGARETTES, headers={"Content-Type": "application/json"})
    dataset = reply.json()
    assert (reply.status_code, dataset["name"], dataset["rows"], dataset["warnings"]) == (201, "Zürich", 96, [])
    assert dataset["columns"][1] == {"name": "year", "type": "integer", "missing": 0}
    assert api.get(reply.headers["location"]).json() == dataset
    assert api.get("/v1/datasets?limit=1").json()["items"] == [dataset]
    assert api.delete(reply.headers["location"]).status_code == 204
    assert refusal(api.get(reply.headers["location"])) == (404, "not_found")


def test_a_form_gives_its_file_and_name(api):
    content = b"x,y\n" + b"123456,654321\r\n" * 200_000
    dataset = api.post("/v1/datasets?text=x&text=y", files={"file": ("große.csv", content)}).json()
    assert (dataset["name"], dataset["rows"]) == ("große.csv", 200_000)
    assert [column["type"] for column in dataset["columns"]] == ["text", "text"]


@pytest.mark.parametrize(
    ("sent", "status", "code"),
    [
        ({"content": b""}, 422, "unreadable_file"),
        ({"content": b"a,b\n1,2\n1,2,3\n4,5\n"}, 422, "unreadable_file"),
        ({"content": CIGARETTES, "params": {"delimeter": ";"}}, 422, "invalid_request"),
        ({"content": CIGARETTES, "params": {"header_row": 0}}, 422, "invalid_request"),
        ({"files": {"table": CIGARETTES}}, 422, "invalid_request"),
        ({"files": {"file": CIGARETTES}, "data": {"decimal": ","}}, 422, "invalid_request"),
        ({"content": b"junk", "headers": {"Content-Type": "multipart/form-data; boundary=b"}}, 400, "invalid_request"),
        (
            {
                "content": b'--b\r\nContent-Disposition: form-data; name="file"\r\n\r\nx\n1\n2',
                "headers": {"Content-Type": "multipart/form-data; boundary=b"},
            },
            400,
            "invalid_request",
        ),
    ],
)
def test_a_bad_upload_is_refused_and_leaves_nothing(small, sent, status, code):
    assert refusal(small.api.post("/v1/datasets", **sent)) == (status, code)
    assert [path.name for path in small.data_dir.glob("scratch/*/*")] == ["lock"]


@pytest.mark.parametrize(
    ("content", "setting"),
    [
        (lambda: b"x\n" + b"1\n" * 6_000, "MAX_UPLOAD_BYTES"),
        (lambda: iter([b"x\n", *[b"1\n" * 1_000] * 6]), "MAX_UPLOAD_BYTES"),
        (lambda: gzip.compress(b"x\n" + b"1\n" * 60_000), "MAX_UPLOAD_BYTES"),
        (lambda: b"a,b,c,d,e,f,g,h,i,j\n1,2,3,4,5,6,7,8,9,0\n", "MAX_COLUMNS"),
    ],
    ids=["declared", "chunked", "packed", "wide"],
)
def test_limits_name_their_setting(small, content, setting):
    reply = small.api.post("/v1/datasets", content=content())
    assert refusal(reply) == (413, "limit_exceeded")
    assert f"ESTIMAND_{setting}" in reply.json()["detail"]


def test_uploads_go_on_after_a_readers_death(small):
    small.api.upload(CIGARETTES)
    readers = [process for process in small.descendants() if "spawn_main" in " ".join(process.cmdline())]
    assert readers
    for reader in readers:
        reader.kill()
        eventually(lambda reader=reader: reader.status() == "zombie" and reader.num_threads() == 1)
    assert small.api.upload(CIGARETTES)


def test_rows_are_strict_json(api, rows):
    assert json.loads(api.get(rows).text, parse_constant=pytest.fail) == {
        "total": 3,
        "data": {
            "=name": ["=1+1", 'a,"b', "@x"],
            "n": [1, -2, None],
            "x": [None, -0.1, None],
            "ok": [True, False, None],
            "day": ["2020-01-31", "2020-02-29", None],
            "moment": ["2020-01-31T10:00:00", "2020-02-29T10:00:00.250000", None],
        },
    }


def test_rows_are_paged(api, rows):
    assert api.get(rows, params={"limit": 1, "offset": 1}).json()["data"]["n"] == [-2]
    assert api.get(rows, params={"offset": 99}).json()["data"]["n"] == []
    assert refusal(api.get(rows, params={"limit": -1})) == (422, "invalid_request")


def test_csv_runs_no_formula_and_keeps_negative_numbers(api, rows):
    header, *lines = csv.reader(io.StringIO(api.get(rows, params={"format": "csv"}).text))
    assert header[:2] == ["'=name", "n"]
    assert [line[:3] for line in lines] == [["'=1+1", "1", "inf"], ['a,"b', "-2", "-0.1"], ["'@x", "", ""]]


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_file_of_many_blocks_holds_every_row_exactly(api, form):
    columns = {f"c{number}": [row / 7 + number for row in range(2_500)] for number in range(1_000)}
    rows = f"/v1/datasets/{api.upload(parquet_of(columns))}/rows"
    file = io.BytesIO(api.get(rows, params={"format": form}).content)
    assert (pq.read_table if form == "parquet" else pyarrow.csv.read_csv)(file).to_pydict() == columns


def parquet_of(columns):
    pq.write_table(pyarrow.table(columns), sink := io.BytesIO())
    return sink.getvalue()
