"""Programs written against a release keep working, so no pinned line may ever be deleted."""

import pytest

from tests.support.surface import PARTS, pinned


@pytest.mark.parametrize("part", PARTS)
def test_the_released_surface_is_whole(part):
    found = set(PARTS[part]())
    assert not pinned(part) - found, "released programs rely on these"
    assert not found - pinned(part), "if these are meant, run python -m tests.support.surface"
