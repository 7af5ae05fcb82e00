from dataclasses import replace

import pytest

from ibfu_sweep.engine.model import Model
from ibfu_sweep.engine.samplers.chains import sample
from tests.support import sbc


@pytest.mark.slow
def test_ranks_are_uniform(seed):
    assert not sbc.failures([sbc.ranks([seed, number]) for number in range(40)])


@pytest.mark.slow
def test_ranks_are_uniform_with_an_emulator(seed):
    assert not sbc.failures([sbc.ranks([seed, number], emulated=True) for number in range(80)])


@pytest.mark.slow
def test_ranks_are_uniform_with_two_outputs(seed):
    assert not sbc.failures([sbc.ranks_of_two_outputs([seed, number]) for number in range(15)])


@pytest.mark.slow
def test_a_sampler_that_ignores_the_data_fails(seed):
    """The prior ranks the parameters uniformly too. The log likelihood gives it away."""

    def prior(model, *arguments):
        blind = replace(model.data, mean_variance=1e12 * model.data.mean_variance)
        return sample(Model(blind, model.simulator, model.specification), *arguments)

    assert "log_likelihood" in sbc.failures([sbc.ranks([seed, n], prior) for n in range(20)])
