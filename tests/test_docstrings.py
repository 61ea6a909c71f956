import doctest
import inspect

import pytest

import betacore
from betacore.examples import EXAMPLES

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
