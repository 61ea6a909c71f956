import doctest
import inspect
import re
from pathlib import Path

import pytest

import betacore
from betacore.examples import EXAMPLES

ROOT = Path(__file__).resolve().parents[1]
CALLABLES = {name: getattr(betacore, name) for name in betacore.__all__ if inspect.isfunction(getattr(betacore, name))}
CALLABLES |= {
    f"Fit.{name}": each for name, each in vars(betacore.Fit).items() if inspect.isfunction(each) and name[0] != "_"
}


@pytest.fixture(scope="module")
def names():
    data = betacore.read_table(EXAMPLES[0].data)
    ldl = {"design": "validation", "surrogate": "total_cholesterol", "gold": "ldl_assayed"}
    analysis = {
        "derive": {"rpp": "(sbp - dbp) / sbp"},
        "response": "rpp",
        "mean": ["bmi", "LDL"],
        "latent": {"LDL": ldl},
    }
    return vars(betacore) | {
        "betacore": betacore,
        "data": data,
        "analysis": analysis,
        "fit": betacore.fit(data, analysis),
    }


@pytest.mark.parametrize("name", [*CALLABLES, "Fit", "Analysis"])
def test_each_public_example_runs(name, names):
    text = inspect.getdoc(CALLABLES.get(name) or getattr(betacore, name))
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, names, name, None, 0))
    assert result.attempted and not result.failed


@pytest.mark.parametrize("name", CALLABLES)
def test_each_public_function_describes_its_arguments_and_result(name):
    text, arguments = inspect.getdoc(CALLABLES[name]), set(inspect.signature(CALLABLES[name]).parameters) - {"self"}
    assert "Returns\n" in text and [each for each in arguments if f"\n{each} : " not in text] == []


def test_the_library_tutorial_prints_what_it_shows(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/library.md").read_text(encoding="utf-8").replace("```\n", "\n")
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    result = runner.run(doctest.DocTestParser().get_doctest(text, {}, "library.md", None, 0))
    assert result.attempted > 10 and not result.failed


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_each_link_of_the_manual_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


def test_the_citation_names_this_version():
    assert f"\nversion: {betacore.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
