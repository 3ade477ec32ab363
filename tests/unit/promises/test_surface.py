"""A program written against a release finds all that it used."""

import pytest

from tests.unit.promises.recordings import in_every_release, label, read
from tests.unit.promises.surface import PARTS, breaks


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("path", in_every_release("surface.json"), ids=label)
def test_nothing_is_taken_away_or_newly_required(path, part):
    recorded = {
        name.removeprefix(f"{part}: "): terms
        for name, terms in read(path).items()
        if name.startswith(f"{part}: ")
    }
    assert recorded
    assert breaks(recorded, dict(PARTS[part]())) == []
