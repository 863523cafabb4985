"""Jobs whose input is at a URL."""

import base64
import logging
import traceback

import numpy as np
import pytest
import zarr
import zarrs
from scenes import noisy

import napari_mind as mind
from napari_mind.io.remote import store

LOGIN = "Basic " + base64.b64encode(b"me:my/secret").decode()


def test_a_job_resumes_with_a_fresh_signature_and_keeps_no_credentials(
    server, bucket, caplog, monkeypatch
):
    pixels = np.stack([noisy((16, 16), seed) for seed in range(2)]).astype("f4")
    source = zarrs.image(bucket / "a.zarr", pixels, chunks=(1, 16, 16))
    output, job = bucket / "out.zarr", bucket / "out.zarr.partial"
    caplog.set_level(logging.DEBUG, "fsspec")
    monkeypatch.setattr(store, "_KEPT_BYTES", 0)

    def signed(name, signature, expired=lambda: False):
        query = f"sig={signature}%2F%3d"
        server.fault = lambda request: (
            None
            if (request.query, request.headers["Authorization"]) == (query, LOGIN)
            and not expired()
            else 403
        )
        return f"http://me:my%2Fsecret@{server.host}/bucket/{name}?{query}"

    def stored(folder):
        return b"".join(file.read_bytes() for file in folder.rglob("*.json*"))

    first = signed("a.zarr", "secret1", (job / "job.json").exists)
    with pytest.raises(OSError, match="have expired") as refusal:
        mind.denoise_file(first, output, sigma=1)
    assert "secret" not in "".join(traceback.format_exception(refusal.value))
    assert b"a.zarr" in stored(job)
    assert b"secret" not in stored(job)

    fresh = signed("a.zarr", "secret2")
    zarr.open_array(source / "0")[1] = pixels[0]
    with pytest.raises(FileExistsError, match="input"):
        mind.denoise_file(fresh, output, sigma=1)
    zarr.open_array(source / "0")[1] = pixels[1]
    mind.denoise_file(fresh, output, sigma=1)
    expected = mind.denoise(mind.read(source), sigma=1)
    np.testing.assert_array_equal(mind.read(output), expected)
    assert mind.load_settings(signed("out.zarr", "secret3"))["sigma"] == 1
    assert b"secret" not in stored(output) + caplog.text.encode()
