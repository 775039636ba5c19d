from dataclasses import replace

import numpy as np
import pytest
from helpers import planted

from sdpprep import ipm
from sdpprep.ipm import method


def objectives(problem, **options):
    outcome = ipm.minimise(problem, ipm.Options(epsilon_star=1e-6, scale=False, **options))
    assert outcome.reason is ipm.Reason.CONVERGED
    return [row.primal_objective for row in outcome.history]


@pytest.mark.parametrize("kernels", ["numpy", "compiled"])
def test_new_vectors_reuse_the_set_up_and_take_the_same_path(kernels, monkeypatch):
    first, cache = planted(1)[0], {}
    second = replace(first, b=3 * first.b, c=2 * first.c, f=2 * first.f)
    fresh = objectives(second, kernels=kernels)
    objectives(first, kernels=kernels, cache=cache)
    monkeypatch.delattr(method, "Data")
    assert objectives(second, kernels=kernels, cache=cache) == fresh


def test_new_matrices_are_set_up_again():
    first, cache = planted(1)[0], {}
    objectives(first, cache=cache)
    halved = replace(first, A=2 * first.A, D=2 * first.D)
    assert objectives(halved, cache=cache)[-1] == pytest.approx(objectives(halved)[-1], rel=1e-5)


def test_matrices_that_were_overwritten_are_set_up_again():
    problem, cache = planted(1)[0], {}
    objectives(problem, cache=cache)
    problem.A.data *= 2
    assert objectives(replace(problem), cache=cache) == objectives(replace(problem))


def test_vectors_of_another_magnitude_are_scaled_as_in_a_fresh_run():
    first, cache = planted(1)[0], {}
    tiny = replace(first, c=1e-12 * first.c, f=1e-12 * first.f)
    ipm.minimise(first, ipm.Options(epsilon_star=1e-6, cache=cache))
    assert "set-up" in cache
    again, fresh = (ipm.minimise(tiny, ipm.Options(cache=one)) for one in (cache, None))
    assert np.array_equal(again.solution.y, fresh.solution.y)


def test_other_options_are_set_up_again():
    problem, cache = planted(1)[0], {}
    objectives(problem, kernels="numpy", cache=cache)
    found = objectives(problem, kernels="compiled", cache=cache)
    assert np.array_equal(found, objectives(problem, kernels="compiled"))
