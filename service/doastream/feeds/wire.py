"""Another name for `doastream.formats.wire`."""

from doastream.formats.wire import *  # noqa: F403
