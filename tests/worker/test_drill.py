from tests.support.drill import drill


def test_a_short_fault_drill(postgresql, redis):
    """The drill starts programs of its own. The fixtures only skip it where those are not installed."""
    assert drill(jobs=60, rounds=1) == []
