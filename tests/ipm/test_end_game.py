"""When iterations in extended precision end."""

import pytest

from sdpprep import generators, ipm
from sdpprep.ipm import progress
from sdpprep.ipm.newton import direct


@pytest.fixture
def run(monkeypatch):
    """Every step counts as dear and slow, and none of the first is acceptable."""
    monkeypatch.setattr(direct, "_UNNOTICED_SECONDS", 0)
    monkeypatch.setattr(progress, "_CRAWL", 0)
    monkeypatch.setattr(progress, "_TOLERABLE", 1e4)
    monkeypatch.setattr(direct, "HARMFUL_MISS", -1)  # so the first step is extended

    def best_error(judge):
        outcome = ipm.minimise(generators.random_sdp(8, 10), ipm.Options(judge=judge))
        assert outcome.history[-1].extended
        return min(iteration.error for iteration in outcome.history)

    return best_error


def test_a_crawl_ends_on_an_answer_that_the_judge_accepts(run):
    assert 1e-7 < run(lambda solution: 0.0) <= 1e-3


@pytest.mark.parametrize("judge", [None, lambda solution: 1e4])
def test_a_crawl_goes_on_without_the_judges_consent(run, judge):
    assert run(judge) <= 1e-7
