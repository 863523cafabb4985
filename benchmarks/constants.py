"""Shows how much a tuned constant matters, by scoring the estimator with other values of it.

    python benchmarks/constants.py SUITE CONSTANT[=VALUE,...] ...
    python benchmarks/constants.py denoiser constraint._SD_SHARE=0.3,0.6 motion._MEMORY

A suite is a file in `suites/` whose `scores()` returns numbers by name. A constant is given by
the end of its module's name and its own, with an index if it is in a tuple. Without values,
it is halved and doubled.
"""

import ast
import importlib
import pkgutil
import re
import sys
import warnings
from contextlib import ExitStack, contextmanager
from unittest import mock

import numba

import napari_mind
from napari_mind.core.compiled import OPTIONS

FOLDERS = ("checking", "deconvolution", "denoising", "measuring", "multiscale", "noise")


def modules():
    found = pkgutil.walk_packages(napari_mind.__path__, "napari_mind.")
    names = [one.name for one in found if one.name.split(".")[1] in FOLDERS]
    return [importlib.import_module(name) for name in names]


def forget_cached_results():
    for module in modules():
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()


@contextmanager
def changed(owner, name, value):
    """Give a constant another value in its module, and in those that import it."""
    usual = getattr(owner, name)
    with ExitStack() as patches:
        for module in modules():
            imports = not name.startswith("_") and vars(module).get(name) is usual
            if module is not owner and not imports:
                continue
            patches.enter_context(mock.patch.object(module, name, value))
            # numba freezes constants, so a function that reads this one is compiled again.
            for key, function in list(vars(module).items()):
                if reads_when_compiled(function, name):
                    fresh = numba.njit(**OPTIONS)(function.__wrapped__)
                    patches.enter_context(mock.patch.object(module, key, fresh))
        forget_cached_results()
        yield
    forget_cached_results()


def reads_when_compiled(function, name):
    wrapper = getattr(function, "__code__", None)
    if wrapper is None or not wrapper.co_filename.endswith(("compiled.py", "lanes.py")):
        return False
    return hasattr(function, "__wrapped__") and (
        name in function.__wrapped__.__code__.co_names
    )


def variants(argument):
    """Yield a label, the module, the constant's name and each value to try."""
    pattern = r"([\w.]+)\.(\w+)(?:\[(\d+)\])?(?:=(.+))?"
    end, name, index, listed = re.fullmatch(pattern, argument).groups()
    (owner,) = (
        m for m in modules() if m.__name__.endswith(f".{end}") and name in vars(m)
    )
    whole = getattr(owner, name)
    usual = whole[int(index)] if index else whole
    half = max(usual // 2, 1) if isinstance(usual, int) else None
    for value in (
        ast.literal_eval(f"[{listed}]") if listed else (half or usual / 2, 2 * usual)
    ):
        label = f"{argument.partition('=')[0]} {usual} -> {value}"
        if index:
            value = (*whole[: int(index)], value, *whole[int(index) + 1 :])
        yield label, owner, name, value


def main(suite, *arguments):
    warnings.simplefilter("ignore")
    scores = importlib.import_module(f"suites.{suite}").scores
    usual = scores()
    print(
        "as shipped:", ", ".join(f"{k} {v:.3f}" for k, v in usual.items()), flush=True
    )
    for argument in arguments:
        for label, *change in variants(argument):
            with changed(*change):
                moved = {k: v - usual[k] for k, v in scores().items()}
            shown = [f"{k} {v:+.3f}" for k, v in moved.items() if abs(v) >= 5e-4]
            print(f"{label}:", ", ".join(shown) or "no change", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
