"""A program or a scenario that was written against a release works in every later one."""

from tests.promises.surface import promised, surface


def test_nothing_public_is_removed_changed_or_added_unnoticed():
    today = surface()
    assert sorted(promised() - today) == [], "these were released, and must keep working"
    assert sorted(today - promised()) == [], "to promise these, run: python -m tests.promises.surface"
