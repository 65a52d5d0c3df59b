import pytest

from streamfit import RollingFit
from tests.support.simulation import simulated

DAYS = 12_000


@pytest.mark.parametrize("overnight", [0, 0.3])
def test_vol_is_within_3_per_cent_of_the_truth_where_parkinson_misses_the_gaps(overnight):
    fit = RollingFit(DAYS - 1)
    for bar in simulated(DAYS, 0.3, overnight, seed=7):
        result = fit.update(bar["date"], bar["high"], bar["low"])
    assert result.vol == pytest.approx(0.3, rel=0.03)
    assert result.vol_parkinson == pytest.approx(0.3 * (1 - overnight) ** 0.5, rel=0.03)
