from tests.page.conftest import STATION
from tests.support.waiting import wait_for


def test_the_table_the_picture_and_the_file_on_a_phone(visit, line):
    tab = visit(line.url, width=360, height=740)
    tab.page.locator("#events").scroll_into_view_if_needed()
    tab.until_text("#event-table .open >> nth=0", ", on")
    tab.until_text("#event-table", "302.")
    tab.page.select_option("#event-span", "604800")
    # 300 degrees, at the newest end
    wait_for(
        lambda: tab.pixels("event-plot", "heat"), lambda at: any(x > 0.9 and 0.15 < y < 0.21 for x, y in at)
    )
    with tab.page.expect_download() as saved:
        tab.page.click("#events-csv")
    assert STATION.replace('"', '""') in saved.value.path().read_text()
    assert (tab.spilling(), tab.errors) == ([], [])
