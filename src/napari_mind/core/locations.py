"""Where an image lies: in a file or a folder, or at a URL."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

# A Path that was made of a URL has lost one of its two slashes.
_SCHEME = re.compile(r"(?i)(https?|s3):/+|([a-z][a-z0-9+]+)://")
# A password may hold a slash that is not quoted. The text after its colon is then not a port.
_LOGIN = re.compile(r"[^/?]*@|[^/?:\[]*:(?!\d+[/?])[^@]*@")


@dataclass(frozen=True)
class Url:
    """A URL that prints, compares and hashes without its credentials.

    It has those methods of `Path` that name a file, or that compare it with an output.
    None asks the server: they answer for this computer, where there is no such file.
    `Path(url)` loses the credentials, so pass a name through `as_location` instead.

    Attributes
    ----------
    path
        What follows the host, without a slash at either end. For HTTP it is quoted.
    login, query
        The secrets: "user:password" as it was quoted, and whatever followed "?".
    """

    scheme: str
    host: str
    path: str
    login: str = field(default="", repr=False, compare=False)
    query: str = field(default="", repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}/{self.path}".rstrip("/")

    def __fspath__(self) -> str:
        return str(self)

    def __truediv__(self, part: str) -> "Url":
        return replace(self, path=f"{self.path}/{part}".strip("/"))

    @property
    def parent(self) -> "Url":
        return replace(self, path=self.path.rpartition("/")[0])

    @property
    def name(self) -> str:
        """The last part of the path, or else the host, fit to be a file's name."""
        last = unquote(self.path.rpartition("/")[2]) or self.host
        return re.sub(r"[/\\:]", "_", last)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    def resolve(self) -> "Url":
        return self

    def is_symlink(self) -> bool:
        return False


Location = Path | Url
#: What a user may give for a location.
Named = str | os.PathLike[str] | Url


def as_location(name: Named) -> Location:
    """Return a URL as a `Url`, and any other name as a `Path`."""
    if isinstance(name, Url):
        return name
    text = os.fspath(name)
    if not (start := _SCHEME.match(text)):
        return Path(text)
    scheme, rest, login = (start[1] or start[2]).lower(), text[start.end() :], ""
    if given := _LOGIN.match(rest):
        login, rest = given[0][:-1], rest[given.end() :]
    rest, _, query = rest.partition("?")
    host, _, path = rest.partition("/")
    if scheme != "s3":
        path, query = path.partition("#")[0], query.partition("#")[0]
    return Url(scheme, host, path.strip("/"), login, query)


def short_name(location: Location) -> str:
    """Return a file's name. An image inside a Zarr is named as in "plate.zarr/B/3/0"."""
    names, place = [], location
    while place != place.parent:
        names.append(place.name)
        if place.suffix.lower() == ".zarr":
            return "/".join(reversed(names))
        place = place.parent
    return location.name
