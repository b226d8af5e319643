"""The mutation run takes too long for a test, but its list must not go stale."""

import pytest

from tests import mutations


def test_every_fault_can_still_be_made():
    assert mutations.chosen("") == mutations.MUTATIONS


def test_a_run_that_cannot_judge_fails():
    assert mutations.main("no such file") == 2
    with pytest.raises(mutations.CannotJudge, match="0 times"):
        mutations.chosen("", {"tests": [("types/grid", "text that is gone", "")]})
