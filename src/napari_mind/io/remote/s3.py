"""Makes one request to S3.

It uses the client of fsspec's file system, whose own methods take a missing bucket for a
missing file, and hide an answer's headers.
"""

import asyncio
import contextlib
import os
from typing import Any
from urllib.parse import unquote

import aiohttp
import s3fs
from botocore import exceptions

from napari_mind.core.locations import Url
from napari_mind.io.remote import replies

_BROKEN = (
    aiohttp.ClientError,
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    s3fs.core.ResponseParserError,
    OSError,
)
#: The buckets that have wanted credentials, and have accepted ours.
_private: set[str] = set()
_systems: dict[tuple[Any, ...], asyncio.Future[Any]] = {}


async def request(url: Url, span: str | None) -> replies.Reply | None:
    """Return an object or the `span` of it, or None if the bucket has no such key.

    Credentials are looked for only once a bucket has refused a request without them.
    """
    if not url.login and url.host not in _private:
        with contextlib.suppress(replies.DeniedError):
            return await _get(url, span, anonymous=True)
    _private.discard(url.host)
    reply = await _get(url, span, anonymous=False)
    _private.add(url.host)
    return reply


async def _get(url: Url, span: str | None, anonymous: bool) -> replies.Reply | None:
    chosen = frozenset(item for item in os.environ.items() if item[0][:4] == "AWS_")
    key = (os.getpid(), url.login, anonymous, chosen)
    if key not in _systems:
        _systems[key] = asyncio.ensure_future(_connected(url.login, anonymous))
    try:
        system = await asyncio.shield(_systems[key])
        client = await system.set_session()
        options = system.req_kw | ({"Range": span} if span else {})
        answer = await client.get_object(Bucket=url.host, Key=url.path, **options)
        async with answer["Body"]:
            body = await answer["Body"].read()
    except exceptions.ClientError as error:
        status = error.response["ResponseMetadata"]["HTTPStatusCode"]
        code = error.response.get("Error", {}).get("Code") or ""
        if status == 404 and code in ("NoSuchKey", "404"):
            return None
        failure = replies.failure(status, code)
        if anonymous and not isinstance(failure, replies.TransientError):
            # Some services hide a private bucket behind 400 or 404.
            failure = replies.DeniedError(*failure.args)
    except _BROKEN as error:
        failure = replies.broken(error)
    except exceptions.NoCredentialsError:
        failure = replies.DeniedError(
            "the bucket is private or does not exist, and no AWS credentials were found"
        )
    except exceptions.BotoCoreError as error:
        failure = replies.DeniedError(f"S3 could not be asked ({type(error).__name__})")
    else:
        about = answer["ResponseMetadata"]
        return replies.reply_of(about["HTTPStatusCode"], about["HTTPHeaders"], body)
    if not anonymous and isinstance(failure, replies.DeniedError):
        _systems.pop(key, None)  # The next request reads the credentials afresh.
    raise failure


async def _connected(login: str, anonymous: bool) -> Any:
    key, _, secret = map(unquote, login.partition(":"))
    given = {"key": key, "secret": secret} if login else {}
    system = s3fs.S3FileSystem(anon=anonymous, skip_instance_cache=True, **given)
    system.config_kwargs = {
        "connect_timeout": replies.TIMEOUT,
        "read_timeout": replies.TIMEOUT,
        "max_pool_connections": replies.CONNECTIONS,
        "retries": {"total_max_attempts": 1},
    } | system.config_kwargs
    await system.set_session()
    return system
