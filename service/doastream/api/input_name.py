"""What to call the input on a page that others may see."""

from pathlib import PurePath


def input_name(url: str | None) -> str | None:
    """A feed's scheme and place, or a recording's file name. Options, logins and folders are left out."""
    if not url:
        return None
    place = url.partition("?")[0]
    scheme, separator, rest = place.partition("://")
    if not separator or scheme.lower() == "file":
        return PurePath(place).name or place
    return f"{scheme}://{rest.rpartition('@')[2].partition('#')[0]}"
