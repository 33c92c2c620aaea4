import numpy as np
import pytest

import doastream
from tests.support.talkers import CIRCLE, RATE_HZ, SOUND, fidelity_db, mixed, talker

ONE, OTHER = talker(40, 2, 1), talker(130, 2, 2)
BOTH, SETTINGS = mixed(ONE, OTHER), SOUND | {"update_rate_hz": 5}


def test_every_track_comes_whole_and_aligned():
    heard = sorted(doastream.separate(BOTH, CIRCLE, **SETTINGS), key=lambda each: each.angle_deg)
    assert [each.angle_deg for each in heard] == pytest.approx([40, 130], abs=2)
    assert {each.rate_hz for each in heard} == {RATE_HZ}
    assert min(fidelity_db(each.samples, x) for each, x in zip(heard, (ONE, OTHER), strict=True)) > 10


def test_blocks_are_heard_as_they_come():
    first, second = (
        doastream.listen(np.split(x, 100), CIRCLE, angle_deg=125, **SETTINGS).samples
        for x in (BOTH, np.vstack([BOTH[:12000], BOTH[:4000]]))
    )
    assert fidelity_db(first[4000:], OTHER[4000:]) > 9
    assert np.array_equal(first[:10500], second[:10500])


def test_the_output_stays_with_a_talker_who_walks_past_another():
    walker, other = talker((20, 140), 4, 3), talker((140, 20), 4, 4)
    heard = doastream.listen(mixed(walker, other), CIRCLE, angle_deg=20, update_rate_hz=10, **SOUND).samples
    assert min(fidelity_db(heard[part], walker[part]) for part in (slice(8000), slice(-8000, None))) > 6


@pytest.mark.parametrize(
    ("keywords", "error"),
    [
        ({"angle_deg": "north"}, "angle_deg is 'north'; give a number"),
        ({"mode": "morse"}, "give one of fm"),
        ({"mode": "fm"}, "is for radio, and band_hz is for sound"),
        ({"track_id": 9}, "no source has track 9; choose from track 1"),
    ],
)
def test_refusals(keywords, error):
    with pytest.raises(doastream.DoaError, match=error):
        doastream.listen(BOTH[:4000], CIRCLE, **SETTINGS, **keywords)
