"""The README and docs/ say what the code and the notebooks give."""

import json
import re
import shlex
import shutil
import string
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml

import frd
from frd.cli import main
from frd.cli.reproduce import packaged

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text("utf-8")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
QUOTED = re.compile(r"(\d+\.?(\d*))<!--((?:graef/)?\d\d|bench) ([^>]+)-->")
#: Code, mathematics, link targets, the paper's numbers, and the benchmark's tables.
NO_RESULTS = re.compile(
    r"```.*?```|`.*?`|\$.*?\$|\]\(.*?\)|\*[\d.]+\*|<!--measured-->.*<!--measured-->"
    r"|Python 3\.\d+(?:(?:,| and| to) 3\.\d+)*|[\d.]+ GB|arXiv:[\d.]+",
    re.DOTALL,
)
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def faults(text):
    """Return the quoted results that differ from their source, or name none."""
    found = re.findall(r"\d+\.\d+", NO_RESULTS.sub("", QUOTED.sub("", text)))
    for quoted, decimals, notebook, keys in QUOTED.findall(text):
        is_bench = notebook == "bench"
        pattern = "benchmarks/results" if is_bench else f"figures/{notebook}_*"
        (path,) = ROOT.glob(f"{pattern}.json")
        value = json.loads(path.read_text())
        for key in keys.split("/"):
            value = value[int(key) if isinstance(value, list) else key]
        if f"{value:.{len(decimals)}f}" != quoted:
            found.append(f"{quoted} is {value} in {path.name}")
    return found


@pages
def test_quoted_results_are_those_of_the_notebooks(page):
    assert not faults(page.read_text("utf-8"))


def test_a_wrong_or_unsourced_result_is_noticed():
    assert not faults("0.71<!--01 mu_first--> beside *0.5*")
    assert faults("0.72<!--01 mu_first-->") and faults("an error of 0.71")


def test_the_performance_page_shows_the_stored_results():
    from benchmarks import page

    shown = page.PAGE.read_text("utf-8").split(page.MARK)[1]
    assert shown == page.render(json.loads(page.RESULTS.read_text()))


@pages
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https:)([^#)]*).*?\)", page.read_text("utf-8"))
    assert [t for t in targets if not (page.parent / t).exists()] == []


def test_the_readme_lists_every_notebook_and_page():
    for path in [*packaged(), *PAGES[1:]]:
        assert f"]({path.relative_to(ROOT).as_posix()})" in README


def test_the_readme_example_prints_what_it_says(capsys):
    for code in re.findall(r"```python\n(.*?)```", README, re.DOTALL):
        names = {}
        exec(code, names)
    assert f"This prints `{capsys.readouterr().out.strip()}`" in README
    rec, pole = names["rec"], names["pole"]
    assert abs(rec(pole) + 1) < 3 * rec.uncertainty(pole)


@pytest.mark.slow
def test_the_manual_reruns_a_notebook_with_other_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/running.md").read_text("utf-8")
    (line,) = re.findall(r"^frd (reproduce results 04 .*)", page, re.MULTILINE)
    assert main(shlex.split(line)) == 0
    (numbers,) = tmp_path.glob("results/figures/*.json")
    assert list(json.loads(numbers.read_text())["error"]) == ["20", "30"]


def test_the_citation_names_this_version_and_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == frd.__version__
    assert f"(https://doi.org/{citation['preferred-citation']['doi']})" in README


def dropped_by_github(text):
    """Return the commands in formulas that are a backslash and a punctuation mark."""
    prose = re.sub(r"```.*?```|`[^`]*`", "", text, flags=re.DOTALL)
    formulas = re.findall(r"\$\$.*?\$\$|\$.*?\$", prose, re.DOTALL)
    return re.findall(rf"\\[{re.escape(string.punctuation)}]", " ".join(formulas))


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda p: p.name
)
def test_formulas_keep_their_backslashes_on_github(page):
    assert not dropped_by_github(page.read_text("utf-8"))


def test_a_backslash_that_github_drops_is_noticed():
    assert dropped_by_github(r"$a\,b$, `$\;$` and $$\|f\rVert$$") == [r"\,", r"\|"]


def test_the_readmes_bibtex_agrees_with_the_citation():
    paper = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    paper = paper["preferred-citation"]
    (entry,) = re.findall(r"```bibtex(.*?)```", README, re.DOTALL)
    facts = [paper[key] for key in ("doi", "volume", "year", "start", "end")]
    facts += [author["family-names"] for author in paper["authors"]]
    assert all(str(fact) in entry for fact in facts)


@pytest.mark.slow
def test_the_recipe_for_a_class_removes_the_solutions_alone(tmp_path):
    (tmp_path / "notebooks").mkdir()
    original = shutil.copy(packaged()[1], tmp_path / "notebooks")
    page = (ROOT / "docs/running.md").read_text("utf-8")
    (options,) = re.findall(r"^jupyter nbconvert (.*?)```", page, re.M | re.DOTALL)
    command = f"{shlex.quote(sys.executable)} -m nbconvert {options}"
    subprocess.run(command, shell=True, check=True, cwd=tmp_path)
    (copy,) = tmp_path.glob("class/*.ipynb")
    before, after = (nbformat.read(path, 4).cells for path in (original, copy))
    kept = [cell for cell in before if not cell.source.startswith("# Solution")]
    assert after == kept != before
