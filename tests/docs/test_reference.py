"""The manual keeps up with the code."""

import re
from typing import get_args

import pytest

from docs import generate
from estimation.errors import Code
from estimation.registry import METHODS
from tests.support.service import ROOT
from tests.support.session import IN_MEMORY

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_each_method_is_described_once():
    assert sorted(generate.documented()) == sorted(METHODS)


@pytest.mark.parametrize("page", generate.PAGES, ids=lambda page: page.name)
def test_the_fields_are_those_of_the_registry(page):
    assert page.read_text() == generate.with_fields(page.read_text()), "Run `make generate`."


NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"


@pytest.mark.parametrize("name", IN_MEMORY)
def test_an_example_shows_what_it_prints(name):
    """A random one may take another path on another processor, so only its first line is compared."""
    (shown,) = re.findall(r"```text\n(.*?)\n```", generate.examples()[name], re.S)
    requests, printed, _ = generate.run_example(name)
    assert shown.splitlines()[0] == printed.splitlines()[0]
    if not any("seed" in request for request in requests):
        then, now = ([float(number) for number in re.findall(NUMBER, text)] for text in (shown, printed))
        assert then == pytest.approx(now, rel=2e-3, abs=1e-7), "Run `make generate`."


def test_the_guide_leads_to_every_method():
    guide = (ROOT / "docs/choosing-a-method.md").read_text()
    assert [name for name in METHODS if f"[`{name}`](" not in guide] == []


def test_each_error_and_warning_is_explained():
    errors, warnings = (ROOT / "docs/errors.md").read_text().split("## Warnings")
    source = "".join(
        path.read_text() for folder in ("estimation", "store/sources") for path in (ROOT / folder).rglob("*.py")
    )

    def listed(text):
        return set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?`) \|", text, re.M))))

    assert listed(errors) == set(get_args(Code))
    assert set(re.findall(r'\bwarn\(\s*"(\w+)"', source)) <= listed(warnings)
    assert [code for code in listed(warnings) if f'"{code}"' not in source] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], file


def test_the_readme_counts_the_methods():
    assert f"Its {len(METHODS)} methods" in (ROOT / "README.md").read_text()
