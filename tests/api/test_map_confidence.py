"""What the map apps are told of doubtful bearings and of echoes."""

import pytest

from doastream.api.map_apps import Reading, direct_sources, lobes_db, trust
from doastream.runtime.messages import Estimate


def source(angle_deg, std_deg, echo_of=None):
    return {"angle_deg": angle_deg, "power_db": 0.0, "std_deg": std_deg, "echo_of": echo_of}


def estimate(*sources):
    return Estimate("auto", 1000, 1.0, list(sources), None, (), b"", b"")


def confidence_db(std_deg, misfit):
    fit = {"good": misfit < 3, "misfit": misfit}
    spectrum_db = lobes_db(estimate(source(63, std_deg)), None)
    return Reading(0, 0, spectrum_db=spectrum_db, trust=trust(std_deg, fit)).confidence_db


def test_confidence_falls_with_the_error_bar_and_the_fit():
    assert confidence_db(0.2, 1.1) == pytest.approx(21.5, abs=0.2)
    assert confidence_db(0.2, 10) == pytest.approx(confidence_db(0.2, 1.1) / 2)
    assert confidence_db(10, 1.1) < confidence_db(3, 1.1) / 2
    assert confidence_db(12, 2000) < 1.5  # typical of random channel phases
    assert confidence_db(180, 1e6) >= 0.01


def test_an_echo_has_no_lobe():
    both = estimate(source(63, 1), source(200, 1, echo_of=0))
    assert direct_sources(both) == both.sources[:1]
    assert lobes_db(both, None)[[63, 200]] == pytest.approx([40, 0])
