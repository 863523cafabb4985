"""Editors and type checkers see the settings."""

import re

import keywords
from mypy import api

SCRIPT = """
import numpy as np
import napari_mind as mind

image = np.zeros((8, 8))
mind.denoise(image, alpha=0.1, spacing=[2, 1], noise=[mind.NoiseModel(sigma=1)])
mind.denoise(image=image, spacing=np.ones(2), **mind.load_settings("a.json"))
mind.denoise(image, alpah=0.1)  # refused
mind.denoise_file("a.tif", "b.tif", alpha="low")  # refused
mind.denoise_layer(image, tiles=3)  # refused
mind.solve(image, refine=True)  # refused
mind.check(image, image, solver="admm")  # refused
"""


def test_the_typed_keywords_follow_the_settings():
    assert keywords.TARGET.read_text(encoding="utf-8") == keywords.source()


def test_mypy_refuses_a_wrong_keyword_in_a_users_script(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    # The project's own configuration lets this share the cache of its own check.
    said = api.run([str(script)])[0]
    refused = set(map(int, re.findall(r"script\.py:(\d+): error", said)))
    marked = {n for n, line in enumerate(SCRIPT.split("\n"), 1) if "# refused" in line}
    assert refused == marked
