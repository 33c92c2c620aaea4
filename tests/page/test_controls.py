"""Changing settings, and who may."""

import pytest

from tests.page.rig import Rig
from tests.support.scenes import LINE_FLAGS, snapshots
from tests.support.waiting import wait_for

expect = pytest.importorskip("playwright.sync_api").expect


def test_it_shows_what_is_learnt_until_learning_is_turned_off(line, visit):
    tab = visit(line.url)
    tab.until_text("#learnt-state", "Learnt from")
    expect(tab.page.locator("#learnt-rows tr")).to_have_count(10)
    tab.page.get_by_label("Learn array").select_option("false")
    tab.page.get_by_role("button", name="Apply").click()
    expect(tab.page.locator("#learnt")).to_be_hidden()
    assert "needs learn_array" in line.service.request("/calibration/learnt.csv").json()["detail"]


def test_it_says_that_a_restart_undoes_changes_and_resets_them(line, visit):
    line.service.patch({"heading": 77}).raise_for_status()
    page = visit(line.url).page
    expect(page.get_by_text("A restart will undo a change here")).to_have_count(3)
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Reset all").click()
    expect(page.get_by_label("Heading")).to_have_value("30")


def test_changes_apply_and_a_refusal_gives_its_reason(line, visit):
    tab = visit(line.url)
    page = tab.page
    page.get_by_label("Method").select_option("music")
    page.get_by_label("Window", exact=True).fill("800")
    page.get_by_label("Noise support").fill("band:1")
    page.get_by_label("Source count").fill("2")
    page.get_by_label("Heading").fill("")
    page.keyboard.press("Enter")
    tab.until_text("#outcome", "Applied")
    config = line.service.get("/config")
    wanted = {"method": "music", "window": 800, "noise": "band:1", "sources": 2, "heading": None}
    assert {name: config[name] for name in wanted} == wanted
    tab.until_text("#summary", "music")
    assert tab.errors == []

    reason = line.service.patch({"noise": "<i>wild</i>"}).json()["detail"]
    page.get_by_label("Noise support").fill("<i>wild</i>")
    page.get_by_role("button", name="Apply").click()
    tab.until_text(problem := ".field:has(#set-noise) .problem", reason[1:])
    assert page.locator(".problem *").count() == 0
    assert line.service.get("/config") == config
    page.get_by_role("button", name="Revert").click()
    expect(page.get_by_label("Noise support")).to_have_value("band:1")
    expect(page.locator(problem)).to_be_empty()

    page.get_by_label("Method").select_option("socp")
    page.get_by_label("Heading").fill("\u221260°")
    page.get_by_label("Source count").fill("3 Hz")
    page.keyboard.press("Enter")
    tab.until_text(".field:has(#set-sources) .problem", "Source count is refused")
    page.get_by_label("Source count").fill("")
    page.keyboard.press("Enter")
    tab.until_text("#caveat", "only as right as the noise support, now band:1")
    assert page.text_content("#outcome") == "Applied."
    line.service.patch({"heading": 30}).raise_for_status()
    tab.until_text("#outcome", "Changed since")


def test_the_form_follows_others_but_keeps_an_edit(line, visit):
    page = visit(line.url).page
    page.get_by_label("Source count").fill("3")
    line.service.patch({"heading": 45, "sources": 2}).raise_for_status()
    expect(page.get_by_label("Heading")).to_have_value("45")
    expect(page.get_by_label("Source count")).to_have_value("3")


def test_the_form_follows_the_schema_and_the_plots_the_sector(line, visit):
    page, schema = visit(line.url).page, line.service.get("/config/schema")
    schema["properties"]["lamp"] = {"title": "Lamp", "anyOf": [{"type": "boolean"}, {"type": "null"}]}
    page.route("**/config/schema", lambda route: route.fulfill(json=schema))
    page.reload()
    page.get_by_label("Lamp").select_option("true")
    expect(page.locator("#fields label")).to_have_count(len(schema["properties"]))
    with page.expect_request(lambda request: request.method == "PATCH") as sent:
        page.get_by_role("button", name="Apply").click()
    assert sent.value.post_data_json == {"lamp": True}

    page.get_by_role("button", name="Revert").click()
    expect(page.locator("#levels li")).to_have_count(10)
    expect(page.locator("#input-name")).to_contain_text("tcp://127.0.0.1")
    page.get_by_label("Sector").fill("60:120")
    page.keyboard.press("Enter")
    expect(page.locator("#cartesian")).to_have_attribute("aria-label", "Spectrum from 60.0° to 120.0°")


def test_the_api_docs_load_from_the_service_alone(line, visit):
    tab = visit(line.url)
    tab.page.get_by_role("link", name="API docs").click()
    tab.until_text("#docs", "/calibration")
    assert tab.errors == []


def test_read_only_disables_the_form_and_says_why(line, visit):
    tab = visit(line.url)
    expect(tab.page.get_by_label("Method")).to_be_enabled()
    # A service is read-only only beyond loopback, where tests do not listen.
    config = line.service.get("/config")
    assert config["read_only"] is False
    tab.page.route("**/config", lambda route: route.fulfill(json=config | {"read_only": True}))
    tab.until_text("#locked", "Read-only")
    expect(tab.page.get_by_label("Method")).to_be_disabled()
    expect(tab.page.get_by_role("button", name="Apply")).to_be_disabled()


def test_the_token_is_asked_for_and_stays_out_of_urls(visit):
    token = "s3cret+/=???>>>"
    with Rig(snapshots([60], 500), *LINE_FLAGS, "--token", token) as rig:
        tab = visit(rig.url)
        field = tab.page.get_by_label("Access token")
        expect(field).to_be_focused()
        field.fill("wrong ☃")
        field.press("Enter")
        tab.until_text("#token-problem", "did not accept")
        field.fill(token)
        field.press("Enter")
        assert wait_for(tab.angles_deg) == pytest.approx([60], abs=0.5)
        expect(field).to_be_hidden()

        tab.page.reload()
        tab.page.get_by_label("Heading").fill("10")
        tab.page.keyboard.press("Enter")
        tab.until_text("#outcome", "Applied")
        assert not [url for url in (*tab.urls, tab.page.url) if "s3cret" in url or "token=" in url]
