from hypothesis import given, settings
from hypothesis import strategies as st

from doastream.errors import SetupError
from doastream.feeds import audio
from doastream.feeds.gnuradio import feed as gnuradio
from doastream.feeds.kraken import v1 as kraken
from doastream.feeds.kraken import v2 as kraken2
from doastream.feeds.zeromq import feed as zeromq

FEEDS = {"tcp": zeromq, "gnuradio": gnuradio, "kraken": kraken, "kraken2": kraken2, "audio": audio}
NAMES = ["bind", "rate", "channels", "vlen", "tags", "socket", "dtype", "key", "frequency", "x"]
VALUES = st.sampled_from(["", "1", "-1", "1e999", "nan", "auto", "%ff", "\udcff"]) | st.text(
    "a0.e%+ \né", max_size=4
)


@settings(deadline=None, derandomize=True, max_examples=100)
@given(
    st.sampled_from(list(FEEDS)),
    st.just("127.0.0.1:1") | st.text("a1²:[]*/@#% \n", max_size=8),
    st.dictionaries(st.sampled_from(NAMES), VALUES, max_size=2),
)
def test_any_url_is_accepted_or_refused_in_one_line(scheme, place, options):
    """Checking a URL touches no network."""
    url = f"{scheme}://{place}?" + "&".join(f"{name}={value}" for name, value in options.items())
    try:
        assert FEEDS[scheme].parse_url(url)
    except SetupError as error:
        assert str(error).isprintable()
