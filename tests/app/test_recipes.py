"""The manual's recipes print what the manual says they print."""

import numpy as np
import psycopg

from tests.docs.test_examples import examples, outputs


def fill_warehouse(url):
    """Forty days of sales of twenty products, whose elasticities lie around -1.5."""
    random = np.random.RandomState(0)
    with psycopg.connect(url) as connection, connection.cursor() as cursor:
        cursor.execute("CREATE TABLE sales (day date, product text, price numeric(6, 2), units integer)")
        with cursor.copy("COPY sales FROM STDIN") as copy:
            for product, elasticity in enumerate(random.normal(-1.5, 0.3, 20)):
                for day in np.datetime64("2024-01-01") + np.arange(40):
                    price = round(random.uniform(8, 12), 2)
                    units = round(100 * (price / 10) ** elasticity * np.exp(random.normal(0, 0.2)))
                    copy.write_row((str(day), f"p{product:02}", price, units))


def test_the_nightly_recipe(server, postgresql, tmp_path):
    fill_warehouse(url := postgresql.new_database())
    assert server.command("sources", "add", "warehouse", url).returncode == 0
    page = "docs/recipes/nightly.md"
    assert outputs(page, "python", server.url, tmp_path) == [output for _, output in examples(page, "python")]
    assert url in server.command("sources", "list").stdout
    assert server.command("sources", "remove", "warehouse").returncode == 0
    assert server.api.get("/v1/sources").json() == {"items": []}
