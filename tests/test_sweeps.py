import pytest

from tests import sweeps


@pytest.mark.long
@pytest.mark.parametrize("name", sweeps.SWEEPS)
def test_results_are_right_or_flagged(name):
    kinds = [sweeps.outcome(name, seed)[0] for seed in range(3)]
    assert "silently wrong" not in kinds and "right" in kinds
