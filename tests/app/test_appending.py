import secrets
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.service import refusal

OLD = b"code,units,day,note\n007,1,2024-01-01,\nA12,2,2024-01-02,\n"


def append(api, dataset, content, **options):
    return api.post(f"/v1/datasets/{dataset}/rows", content=content, **options)


def rows(api, dataset):
    return api.get(f"/v1/datasets/{dataset}/rows").json()["data"]


def test_new_rows_are_matched_by_name_and_read_as_the_old_types(api):
    parent = api.upload(OLD, name="sales", missing="-999")
    reply = append(api, parent, b"note,day,units,code\nlate,2024-01-03 12:00,2.5,12\n,2024-01-04,-999,0042\n")
    child = reply.json()
    assert (reply.status_code, child["parent"], child["name"], child["rows"]) == (201, parent, "sales", 4)
    assert [(column["type"], column["missing"]) for column in child["columns"]] == [
        ("text", 0),
        ("number", 1),
        ("date", 0),
        ("text", 3),
    ]
    assert rows(api, child["id"]) == {
        "code": ["007", "A12", "12", "0042"],
        "units": [1, 2, 2.5, None],
        "day": [f"2024-01-0{day}T{hour:02}:00:00" for day, hour in ((1, 0), (2, 0), (3, 12), (4, 0))],
        "note": [None, None, "late", None],
    }
    assert rows(api, parent)["day"] == ["2024-01-01", "2024-01-02"]


def test_an_ambiguous_number_is_read_with_the_old_decimal_mark(api):
    parent = api.upload(b"a;price\nx;1,5\n")
    assert rows(api, append(api, parent, b"a;price\ny;1.234\n").json()["id"])["price"] == [1.5, 1234]


@pytest.mark.parametrize(
    ("content", "code", "named"),
    [
        (b"units,day,note\n1,2024-01-03,\n", "unknown_column", "code"),
        (b"code,units,day,note,extra\nx,1,2024-01-03,,1\n", "unknown_column", "extra"),
        (b"code,units,day,note\nx,many,2024-01-03,\n", "wrong_type", "units"),
        (b"code,units,day,note\nx,1,soon,\n", "wrong_type", "day"),
    ],
)
def test_rows_that_do_not_fit_are_refused_by_name_and_leave_nothing(server, content, code, named):
    parent = server.api.upload(OLD)
    before = set((server.data_dir / "blobs").iterdir())
    reply = append(server.api, parent, content)
    assert refusal(reply) == (422, code) and f'"{named}"' in reply.json()["detail"]
    assert set((server.data_dir / "blobs").iterdir()) == before


def test_long_integers_do_not_widen_silently(api):
    assert refusal(append(api, api.upload(b"n\n9007199254740993\n"), b"n\n0.5\n")) == (422, "wrong_type")


def test_appends_that_race_all_land_and_a_retry_adds_nothing(service):
    api, name = service.api, secrets.token_hex(4)
    api.upload(b"g,n\nfirst,0\n", alias=name)

    def add(number):
        headers = {"Idempotency-Key": f"{name}-{number}"}
        return append(api, f"@{name}", f"g,n\ng{number % 2},{number}\n".encode(), headers=headers).json()["id"]

    with ThreadPoolExecutor(3) as pool:
        made = list(pool.map(add, [number for number in range(1, 7) for _ in range(2)]))
    assert len(set(made)) == 6
    assert sorted(rows(api, f"@{name}")["n"]) == list(range(7))
    fit = api.run(method="ols", dataset=f"@{name}", formula="n ~ g")["result"]["estimates"]
    assert {row["term"]: round(row["estimate"], 9) for row in fit} == {"Intercept": 0, "g[g0]": 4, "g[g1]": 3}
    other = append(api, f"@{name}", b"g,n\nx,9\n", headers={"Idempotency-Key": f"{name}-1"})
    assert refusal(other) == (409, "conflict")


def test_an_upload_takes_an_idempotency_key(api):
    first, again = (api.post("/v1/datasets", content=OLD, headers={"Idempotency-Key": "upload"}) for _ in range(2))
    assert (again.status_code, again.json()) == (201, first.json())
