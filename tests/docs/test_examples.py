"""The manual's programs print what the manual says they print."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys

import pytest

from estimation.registry import METHODS
from tests.support.service import ROOT
from tests.support.session import Session

RUNNERS = {
    "python": ([sys.executable], ".py", "print('{}')"),
    "javascript": (["node"], ".mjs", "console.log('{}');"),
    "r": (["Rscript"], ".R", "cat('{}\\n')"),
}
BREAK = "~~~~"


def examples(page, language):
    """Each block of code with the output that follows it."""
    return re.findall(rf"^```{language}\n(.*?)^```\n\n```text\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def installed(language):
    if not shutil.which(RUNNERS[language][0][0]):
        return False
    needs = ["Rscript", "-e", "library(httr2); library(jsonlite)"]
    return language != "r" or subprocess.run(needs, capture_output=True).returncode == 0


def outputs(page, language, url, folder):
    """What each block prints when all of a page's blocks run as one program."""
    command, suffix, say = RUNNERS[language]
    if not installed(language):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{command[0]}, or a package of it, is not installed.")
    program = folder / f"example{suffix}"
    code = f"{say.format(BREAK)}\n".join(code for code, _ in examples(page, language))
    program.write_text(code.replace("http://127.0.0.1:8000", url))
    environment = os.environ | {"PYTHONPATH": f"{ROOT}:{ROOT / 'client'}", "no_proxy": "127.0.0.1"}
    ran = subprocess.run([*command, program], cwd=ROOT, env=environment, capture_output=True, text=True, timeout=300)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.split(f"{BREAK}\n")


@pytest.mark.parametrize(
    ("page", "language"),
    [
        ("docs/walkthrough.md", "python"),
        ("docs/walkthrough-staggered.md", "python"),
        ("docs/client.md", "python"),
        ("docs/notebook.md", "python"),
        ("docs/recipes/application.md", "python"),
        ("docs/recipes/dashboard.md", "python"),
        ("docs/other-languages.md", "javascript"),
        ("docs/other-languages.md", "r"),
    ],
)
def test_a_page_prints_what_it_shows(page, language, server, tmp_path):
    shown = [output for _, output in examples(page, language)]
    assert len(shown) == (ROOT / page).read_text().count(f"```{language}\n") > 0
    assert outputs(page, language, server.url, tmp_path) == shown


def first_block(page, language, containing=""):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    return next(block for block in blocks if containing in block)


def shortened_like(shown, reply):
    if isinstance(shown, dict):
        return {key: shortened_like(value, reply[key]) for key, value in shown.items()}
    if isinstance(shown, list):
        return [shortened_like(*pair) for pair in zip(shown, reply, strict=True)]
    return float(f"{reply:.5g}") if isinstance(reply, float) else reply


def test_the_readme_gets_the_reply_that_it_shows(server):
    commands = first_block("README.md", "sh", "curl").replace("http://127.0.0.1:8000", server.url)
    printed = subprocess.check_output(["sh", "-c", commands], cwd=ROOT, env=os.environ | {"no_proxy": "127.0.0.1"})
    shown = json.loads(first_block("README.md", "json"))
    assert shortened_like(shown, json.loads(printed)) == shown


def test_the_method_that_the_architecture_page_adds_works(tmp_path, monkeypatch):
    (tmp_path / "new.py").write_text(first_block("docs/architecture.md", "python"))
    added = runpy.run_path(str(tmp_path / "new.py"), run_name="estimation.models.descriptive.log_mean")["log_mean"]
    monkeypatch.setitem(METHODS, added.name, added)
    session = Session()
    job, expected = session.example(added.example), session.run("mean_test", added.example.data, variable="log(wage)")
    assert job["log_mean"] == pytest.approx(expected["mean"] | {"term": "log_mean"})
