"""An option that names a method never falls back to another one in silence."""

import inspect
import subprocess
import sys
from functools import partial
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np
import pytest

import deformcore
from deformcore import adjust, compare, simulate_epoch, simulate_network, support
from deformcore.comparison.congruence import Criteria

CHOICES = {
    ("adjust", "estimator"): ["foerstner", "henderson"],
    ("compare", "search"): ["largest", "stepwise", "iwst", None],
    ("compare", "threshold"): ["classic", "midway", "detectability"],
    ("support", "threshold"): ["classic", "midway", "detectability"],
    ("simulate_network", "layout"): ["grid", "oval", "hub"],
    ("simulate_network", "survey"): ["plane", "levelling", "3d", "gnss"],
}


@pytest.fixture(scope="module")
def calls():
    """Each function, with its required arguments filled in."""
    survey = simulate_epoch(simulate_network(8, 4), np.random.default_rng(0))
    epoch = adjust(survey)
    return {
        "adjust": partial(adjust, survey),
        "compare": partial(compare, epoch, epoch),
        "support": partial(support, 2),
        "simulate_network": simulate_network,
    }


def takes_a_string(hint):
    if hint is str or get_origin(hint) is Literal:
        return True
    return any(takes_a_string(part) for part in get_args(hint))


def test_every_string_option_of_the_library_is_tried_here():
    found = set()
    for name in deformcore.__all__:
        function = getattr(deformcore, name)
        if inspect.isfunction(function):
            hints = get_type_hints(function)
            for option in inspect.signature(function).parameters:
                # ArrayLike admits str, but a covariance is not a choice.
                if option != "covariance" and takes_a_string(hints[option]):
                    found.add((name, option))
    assert found == set(CHOICES)


@pytest.mark.parametrize(("function", "option"), CHOICES)
def test_every_valid_choice_is_accepted(calls, function, option):
    for choice in CHOICES[function, option]:
        assert calls[function](**{option: choice}) is not None


@pytest.mark.parametrize(("function", "option"), CHOICES)
def test_any_other_value_is_refused_with_the_valid_choices(calls, function, option):
    choices = CHOICES[function, option]
    for wrong in ("step-wise", choices[0].title(), "", False):
        with pytest.raises(ValueError, match=f"^{option} must be one of") as error:
            calls[function](**{option: wrong})
        for value in (*choices, wrong):
            assert repr(value) in str(error.value)


def test_a_wrong_estimator_is_refused_even_if_it_would_not_be_used(calls):
    with pytest.raises(ValueError, match="estimator"):
        calls["adjust"](variance_components=False, estimator="helmert")


@pytest.mark.parametrize("option", ["search", "threshold"])
def test_the_criteria_of_a_series_are_checked_too(option):
    with pytest.raises(ValueError, match=option):
        Criteria(**{option: "step-wise"})


def test_the_public_names_are_all_there_and_are_imported_only_when_used():
    code = (
        "import sys, deformcore; from deformcore import Kind\n"
        "assert 'scipy' not in sys.modules\n"
        "assert set(deformcore.__all__) <= set(dir(deformcore))\n"
        "from deformcore import *\n"
        "assert not hasattr(deformcore, 'nothing')"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
