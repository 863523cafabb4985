"""A control for every setting."""

import re
from collections.abc import Mapping
from typing import Any

from magicgui import widgets
from psygnal import Signal
from qtpy.QtWidgets import QLineEdit

from napari_mind.base.axes import Layout
from napari_mind.dictionaries import DICTIONARIES
from napari_mind.gui.parts import choice, entry, forbid, forbid_choices
from napari_mind.noise.model import NoiseModel
from napari_mind.settings.fields import (
    CAMERA,
    STRICT_ONLY,
    Settings,
    camera_model,
    defaults_for,
    describe,
)

_RESULTS = [("Best picture", True), ("Strict MIND (smoothest)", False)]
_CONFIDENCES = [
    ("50%: keep faint detail", 0.5),
    ("90%: keep clear detail", 0.1),
    ("99%: keep only the certain", 0.01),
]
_JOINT = [
    ("Z, Y and X together", "space"),
    ("Plane by plane", "planes"),
    ("Across time too", "time"),
]
# Members of the families that the tables name only once.
_MORE = {"dictionary": ["wavelets:haar", "wavelets:db4"], "regularizer": ["h1.5", "h3"]}
_TYPED = (
    "sigma",
    *CAMERA,
    "spacing",
    "threshold",
    "tolerance",
    "max_iterations",
    "tile",
)


class Form:
    """The controls, apart from the axes, which belong to the layer."""

    changed = Signal()

    def __init__(self) -> None:
        self.refine = choice(
            "Result",
            "Both keep whatever stands out from the noise. Best picture also restores "
            "contrast and texture. Strict MIND is the smoothest such image, and is no "
            "rougher than the truth.",
            _RESULTS,
        )
        self.strength = widgets.FloatSlider(
            label="Strength",
            tooltip=describe("strength")["help"],
            value=Settings.strength,
            min=0,
            max=describe("strength")["most"],
            step=0.1,
        )
        for line in self.strength.native.findChildren(QLineEdit):
            line.setToolTip(self.strength.tooltip)
        self.alpha = choice(
            "Confidence",
            "How sure MIND must be that a detail is not noise before it is bound to keep "
            "it. A higher confidence allows a smoother result.",
            _CONFIDENCES,
        )
        self.joint = choice("Combine", describe("joint_axes")["help"], _JOINT)
        self.lists = {
            name: choice(
                name.capitalize(),
                describe(name)["help"],
                [*describe(name)["choices"], *_MORE.get(name, [])],
            )
            for name in ("dictionary", "regularizer", "solver", "noise", "defects")
        }
        defaults = defaults_for("denoise")
        self.typed = {
            name: entry(
                name.replace("_", " ").capitalize(),
                CAMERA.get(name) or describe(name)["help"],
                str(
                    defaults.get(name)
                    or ("from the layer" if name == "spacing" else "automatic")
                ),
            )
            for name in _TYPED
        }
        self.basic = [self.strength, self.refine, self.alpha]
        self.advanced = [self.joint, *self.lists.values(), *self.typed.values()]
        for control in self.basic + self.advanced:
            control.changed.connect(self._emit)

    def _emit(self) -> None:
        self.changed.emit()

    def settings(self, axes: str) -> Settings:
        """Return the settings, or raise what is wrong with them."""
        typed = {
            name: _parsed(name, line)
            for name, line in self.typed.items()
            if line.value.strip() and line.enabled
        }
        keywords = {name: box.value for name, box in self.lists.items() if box.enabled}
        keywords |= {name: value for name, value in typed.items() if name not in CAMERA}
        if self.strength.enabled:
            keywords["strength"] = round(self.strength.value, 3)
        if camera := camera_model(typed):
            keywords["noise"] = camera
        joint = _joint_letters(self.joint.value, axes.upper())
        return Settings(
            refine=self.refine.value,
            alpha=self.alpha.value,
            axes=axes or None,
            joint_axes=joint,
            **keywords,
        )

    def load(self, settings: Settings) -> None:
        values = {name: getattr(settings, name) for name in defaults_for("denoise")}
        noise = (
            settings.noise.to_dict() if isinstance(settings.noise, NoiseModel) else {}
        )
        if noise and noise.keys() <= CAMERA.keys() and "map" not in noise.values():
            values |= noise | {"noise": "auto"}
        with self.changed.blocked():
            self.refine.value, self.strength.value = settings.refine, settings.strength
            _select(self.alpha, settings.alpha, f"{100 * (1 - settings.alpha):g}%")
            _select(
                self.joint, settings.joint_axes or "space", str(settings.joint_axes)
            )
            for name, box in self.lists.items():
                _select(
                    box,
                    values[name],
                    values[name] if isinstance(values[name], str) else "as loaded",
                )
            for name, line in self.typed.items():
                value = values.get(name)
                items = value if isinstance(value, tuple) else [value]
                usual = value is None or value == defaults_for("denoise").get(name)
                line.value = "" if usual else ", ".join(map(str, items))
        self.changed.emit()

    def rule_out(self, shape: tuple[int, ...] | None, axes: str) -> None:
        """Disable what cannot go with this image, or with the other settings."""
        given: Mapping[str, bool] = {
            name: bool(line.value.strip()) for name, line in self.typed.items()
        }
        forbid(self.alpha, "a threshold is given under Advanced." * given["threshold"])
        best = self.refine.value
        forbid(self.strength, "the strict estimator has no strength." * (not best))
        for control in (*map(self.lists.get, STRICT_ONLY), self.typed["spacing"]):
            forbid(control, "only Strict MIND uses it." * best)
        by_sigma = "sigma is given." * given["sigma"]
        forbid(self.lists["noise"], by_sigma or "a gain is given." * given["gain"])
        for name in CAMERA:
            forbid(self.typed[name], by_sigma)
        forbid_choices(
            self.joint,
            {
                "time": "The image has no time axis." * ("T" not in axes),
                "planes": "The image has only one plane."
                * (not set("ZYX") <= set(axes)),
            },
        )
        reasons = {}
        for name, dictionary in DICTIONARIES.items():
            try:
                if shape and len(shape) == len(axes) and set(axes) <= set("TCZYXS"):
                    layout = Layout.of(
                        shape, axes, _joint_letters(self.joint.value, axes)
                    )
                    dictionary.require_axes(len(layout.joint))
            except ValueError as error:
                reasons[name] = str(error)
        forbid_choices(self.lists["dictionary"], reasons)


def _joint_letters(chosen: str, axes: str) -> str | None:
    space = "".join(a for a in "ZYX" if a in axes)
    known = {
        "space": None,
        "planes": space[-2:] or None,
        "time": "T" + space if "T" in axes else None,
    }
    return known.get(chosen, chosen)


def _parsed(name: str, line: widgets.LineEdit) -> Any:
    about = {"kind": float} if name in CAMERA else describe(name)
    words = (
        re.split(r"[\s,;]+", line.value.strip(" ,;"))
        if about.get("many")
        else [line.value]
    )
    try:
        values = tuple(map(about["kind"], words))
    except ValueError:
        noun = (
            "whole numbers" if about["kind"] is int else "numbers, with a decimal point"
        )
        raise ValueError(f"{line.label} takes {noun}, not {line.value!r}.") from None
    return values if about.get("many") else values[0]


def _select(box: widgets.ComboBox, value: Any, label: str) -> None:
    """Choose a value, adding it to the list if it is not there."""
    if value not in box.choices:
        kept = [(box.native.itemText(row), old) for row, old in enumerate(box.choices)]
        box.choices = [*(item for item in kept if item[0] != label), (label, value)]
    box.value = value
