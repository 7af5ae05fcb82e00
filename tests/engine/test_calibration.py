from dataclasses import replace

from ibfu_sweep.engine.sampling.sampler import sample
from tests.support import sbc


def test_ranks_are_uniform(seed):
    assert not sbc.failures([sbc.ranks([seed, number]) for number in range(40)])


def test_a_sampler_that_reports_conditional_means_as_draws_fails(seed):
    def too_narrow(*arguments):
        chains = sample(*arguments)
        mean = chains.draws.y_mean.mean((0, 1), keepdims=True) + 0 * chains.draws.y
        return replace(chains, draws=chains.draws._replace(y=mean))

    assert "y" in sbc.failures([sbc.ranks([seed, number], too_narrow) for number in range(14)])
