"""Every mechanism has a trial that it passes, and that fails without it."""

import pytest

from benchmarks.ablation import on_and_off
from benchmarks.mechanisms import MECHANISMS
from rins_ros.estimation.fusion.alternatives import TESTS


@pytest.mark.study
@pytest.mark.parametrize("name", MECHANISMS)
def test_a_mechanism_passes_a_trial_that_fails_without_it(request, name):
    mechanism = MECHANISMS[name]
    on, off = on_and_off(name, request.getfixturevalue("flights") if mechanism.trial.is_recorded else None)
    assert off > 1.03 * on and (mechanism.most is None or on < mechanism.most < off)


def test_every_alternative_can_be_switched_off():
    kept, changed = dict(TESTS), set()
    for mechanism in MECHANISMS.values():
        with mechanism.switched_off():
            changed |= {assumption for assumption in TESTS if TESTS[assumption] != kept[assumption]}
    assert changed == set(TESTS) and kept == TESTS
