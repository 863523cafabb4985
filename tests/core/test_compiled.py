import os
import subprocess
import sys

SCRIPT = """
from napari_mind.core.compiled import compiled

@compiled
def double(x):
    return 2 * x

print(double(21))
"""


def test_a_damaged_numba_cache_is_done_without(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run():
        return subprocess.check_output(
            [sys.executable, tmp_path / "script.py"], env=environment
        )

    assert int(run()) == 42
    cached = list(tmp_path.glob("cache/**/*.nb?"))
    assert cached
    for file in cached:
        file.write_bytes(file.read_bytes()[:20])
    assert int(run()) == 42
