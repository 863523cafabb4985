"""Makes one request over HTTP or HTTPS.

It uses the session of fsspec's file system, whose own methods hide an answer's status
and headers, and put the URL with its secrets into logs and errors.
"""

import base64
from urllib.parse import quote, unquote_to_bytes

import aiohttp
import fsspec
from yarl import URL

from napari_mind.core.locations import Url
from napari_mind.io.remote import replies

# A signature covers the very characters, so what is quoted already stays as it is.
_KEPT = "%/:?@!$&'()*+,;=[]"


async def request(url: Url, span: str | None) -> replies.Reply | None:
    """Return a file or the `span` of it, or None if the server has no such file."""
    system = fsspec.filesystem("http")
    session = await system.set_session()
    headers = {**system.kwargs.get("headers", {}), "Accept-Encoding": "identity"}
    if span:
        headers["Range"] = span
    if url.login:
        user, _, password = url.login.partition(":")
        login = base64.b64encode(unquote_to_bytes(f"{user}:{password}"))
        headers["Authorization"] = f"Basic {login.decode()}"
    address = quote(f"{url}?{url.query}" if url.query else str(url), _KEPT)
    wait = aiohttp.ClientTimeout(
        sock_connect=replies.TIMEOUT, sock_read=replies.TIMEOUT
    )
    options = {"timeout": wait, **system.kwargs, "headers": headers}
    try:
        async with session.get(URL(address, encoded=True), **options) as answer:
            body = await answer.read()
    except ValueError as error:
        if not isinstance(error, aiohttp.ClientSSLError):
            raise replies.RequestError("the URL is not valid") from None
        raise replies.RequestError("the server's certificate is not trusted") from None
    except (aiohttp.ClientError, OSError) as error:
        raise replies.broken(error) from None
    # After a redirection to another name, such as a login's, it is not ours that is missing.
    if answer.status == 404 and (not answer.history or answer.url.name == url.name):
        return None
    named = {name.lower(): value for name, value in answer.headers.items()}
    return replies.reply_of(answer.status, named, body)
