"""Arrays that are not level, and sources above the plane."""

import json

import pytest

from tests.page.rig import Rig
from tests.support.raised import MAST, PANEL, heard, phases
from tests.support.waiting import wait_for


def serving(positions_m, *direction_deg):
    flags = ("--array", json.dumps(positions_m.tolist()), "--wavelength", 1, "--heading", 100)
    return Rig(heard(phases(positions_m, *direction_deg)), *flags)


def test_an_upright_panel(visit):
    with serving(PANEL, 25, -20) as rig:
        tab = visit(rig.url)
        (row,) = wait_for(tab.rows, bool)
        assert [float(cell.split("°")[0].replace("\u2212", "-")) for cell in row[1:4]] == pytest.approx(
            [75, -20, 25], abs=0.3
        )
        assert " ± " in row[2]
        assert float(row[1].split("or ")[1].rstrip("°")) == pytest.approx(305, abs=0.3)
        assert tab.page.is_visible("th.elevation")
        tab.until_text("#layout-caption", "16 elements over 1.91 m (1.9\xa0λ), from the side.")
        assert tab.page.get_attribute("#cartesian", "aria-label") == "Spectrum from 270.0° to 90.0°"
        assert (
            rig.service.get("/array")["positions_m"] == rig.service.get("/config")["array"] == PANEL.tolist()
        )
        assert rig.service.patch({"heading": 5}).json()["array"] == PANEL.tolist()


def test_a_mast_has_no_bearing_and_no_elevation(visit):
    with serving(MAST, 0, 30) as rig:
        tab = visit(rig.url)
        (row,) = wait_for(tab.rows, bool)
        assert float(row[1].split("°")[0]) == pytest.approx(60, abs=0.3)
        assert (tab.page.text_content("th.main"), tab.page.text_content("#pose")) == ("Angle ± error", "")
        assert not tab.page.is_visible("th.elevation")
        tab.until_text("#sense", "upper end")
        assert rig.service.request("/DOA_value.html").text == ""
