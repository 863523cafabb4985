"""A control for every setting."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from magicgui import widgets
from psygnal import Signal
from qtpy.QtWidgets import QSlider

from napari_mind.core.arrays import Shape
from napari_mind.core.axes import Layout
from napari_mind.core.settings import (
    CAMERA,
    STRICT_ONLY,
    Settings,
    defaults_for,
    describe,
)
from napari_mind.denoising.learning.model import as_model
from napari_mind.gui.model_choice import ModelChoice
from napari_mind.gui.optics import Optics
from napari_mind.gui.parts import (
    choice,
    entry,
    explain,
    forbid,
    forbid_choices,
    number,
    select_choice,
    whole_numbers,
)
from napari_mind.gui.voxel import spacing_for
from napari_mind.gui.wording import HOT_PIXELS, label_for
from napari_mind.gui.workspace import Workspace
from napari_mind.io.settings import settings_from
from napari_mind.multiscale.choices import choices_for
from napari_mind.multiscale.dictionaries import DICTIONARIES
from napari_mind.noise.camera import camera_model
from napari_mind.noise.model import NoiseModel

#: Returns the settings for an image with these axes, this shape and these known voxel
#: sizes. Any thread may call it.
Recipe = Callable[[str, Shape, Mapping[str, float]], Settings]

_RESULTS = [("Best picture", True), ("Flattest picture (strict MIND)", False)]
_ALPHAS = [
    ("0.5: closest to the data", 0.5),
    ("0.1: may remove more", 0.1),
    ("0.01: may remove most", 0.01),
]
_JOINT = [("together, in 3D", "space"), ("one by one", "planes")]
# Further choices from families of which the settings' tables list only one member.
_MORE = {"dictionary": ["wavelets:haar", "wavelets:db4"], "regularizer": ["h1.5", "h3"]}
_TYPED = (
    "sigma",
    *CAMERA,
    "threshold",
    "tolerance",
    "max_iterations",
    "tile",
)


class Form:
    """The controls, apart from the axes, which belong to the layer."""

    changed = Signal()
    #: The user has moved the slider. A script or a loaded file does not emit this.
    dragged = Signal()

    def __init__(self, workspace: Workspace) -> None:
        self.strength = widgets.FloatSlider(
            label="Strength",
            value=Settings.strength,
            min=0,
            max=describe("strength")["most"],
            step=0.1,
        )
        explain(
            self.strength,
            "0 removes no noise, 1 comes closest to the ground truth, and 2 is smoother. "
            "Structures that stand out from the noise are kept at any strength.",
        )
        self.strength.native.findChild(QSlider).actionTriggered.connect(
            lambda _: self.dragged.emit()
        )
        self.frames = widgets.CheckBox(
            text="Use neighbouring frames",
            value=True,
            tooltip="This makes a movie much cleaner. Drift and motion are taken into "
            "account. Where neighbouring frames do not help, each frame is denoised alone.",
        )
        self.hot_pixels = widgets.CheckBox(
            text=HOT_PIXELS,
            tooltip="Also remove the camera's defects: isolated bright pixels, and a fixed "
            "pattern that is the same in every plane.",
        )
        self.refine = choice(
            "Result",
            "Both keep everything that stands out from the noise. The best picture also "
            "recovers faint detail. The flattest picture is the original MIND method: it "
            "removes all other detail, and makes small bright objects dimmer.",
            _RESULTS,
        )
        self.alpha = choice(
            "Alpha",
            "How close the result must stay to the raw data. This sets the guarantee, and "
            "changes the look of the flattest picture. To make the best picture smoother, "
            "use Strength.",
            _ALPHAS,
        )
        self.joint = choice(
            "Z planes", "How the planes of a Z stack are denoised.", _JOINT
        )
        self.scheduler = entry(
            "Scheduler",
            "The address of a Dask scheduler, to run on a cluster.",
            "this computer",
        )
        self.lists = {
            name: choice(
                label_for(name),
                describe(name)["help"],
                [*choices_for(name), *_MORE.get(name, [])],
            )
            for name in ("dictionary", "regularizer", "solver", "noise", "defects")
        }
        self.typed = typed_fields(_TYPED)
        method = [self.lists[name] for name in ("dictionary", "regularizer", "solver")]
        self.method = [self.refine, self.alpha, *method]
        others = [box for box in self.lists.values() if box not in method]
        self.optics, self.model = Optics(workspace), ModelChoice(workspace.viewer)
        self.advanced = [self.joint, *others, *self.typed.values(), self.scheduler]
        #: Every control that holds a choice of its own, by a name.
        controls: list[Any] = [self.strength, self.frames, *self.method, *self.advanced]
        self.remembered = {control.label: control for control in controls}
        self.remembered |= self.optics.remembered | {"model": self.model.used}
        for control in self.remembered.values():
            control.changed.connect(self._emit)
        self.hot_pixels.changed.connect(self._hot_pixels_ticked)

    def _emit(self) -> None:
        self.hot_pixels.value = self.lists["defects"].value == "remove"
        self.changed.emit()

    def _hot_pixels_ticked(self, ticked: bool) -> None:
        self.lists["defects"].value = "remove" if ticked else "keep"

    @property
    def verb(self) -> str:
        """What a run does with these settings, for the text of a button."""
        return "Deconvolve" if self.optics.kind.value else "Denoise"

    def cluster(self) -> str:
        """Return where to run."""
        where = self.scheduler.value.strip() or "threads"
        if ":" not in where and where != "threads":
            raise ValueError(
                "Scheduler takes an address such as tcp://HOST:8786, or nothing."
            )
        return where

    def recipe(self) -> Recipe:
        """Return the settings as they are now, or raise what is wrong with them."""
        keywords = {name: box.value for name, box in self.lists.items() if box.enabled}
        keywords |= typed_keywords(self.typed)
        if self.strength.enabled:
            keywords["strength"] = round(self.strength.value, 3)
        keywords |= {"refine": self.refine.value, "alpha": self.alpha.value}
        keywords |= {"psf": self.optics.psf(), "model": self.model.chosen}
        settings = settings_from("denoise", keywords)
        joint, frames = self.joint.value, self.frames.value
        sizes = self.optics.voxel.typed()

        def completed(axes: str, shape: Shape, known: Mapping[str, float]) -> Settings:
            letters = _joint_letters(joint, frames, axes, shape)
            spacing = spacing_for(sizes, known, axes, letters or "ZYX")
            return replace(
                settings, axes=axes or None, joint_axes=letters, spacing=spacing
            )

        return completed

    def load(self, settings: Settings) -> None:
        values = {name: getattr(settings, name) for name in defaults_for("denoise")}
        noise = (
            settings.noise.to_dict() if isinstance(settings.noise, NoiseModel) else {}
        )
        if noise and noise.keys() <= CAMERA.keys() and "map" not in noise.values():
            values |= noise | {"noise": "auto"}
        with self.changed.blocked():
            self.refine.value, self.strength.value = settings.refine, settings.strength
            select_choice(self.alpha, settings.alpha, f"{settings.alpha:g}")
            self.optics.load(settings)
            if settings.model:
                self.model.hold(as_model(settings.model))
            self.model.used.value = bool(settings.model)
            joint = settings.joint_axes or "ZYX"
            self.frames.value = "T" in joint
            usual_joint = {"ZYX": "space", "YX": "planes"}.get(joint.removeprefix("T"))
            select_choice(self.joint, usual_joint or joint, joint)
            for name, box in self.lists.items():
                select_choice(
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

    def rule_out(self, shape: Shape, axes: str) -> None:
        """Disable what cannot go with this image, or with the other settings."""
        given: Mapping[str, bool] = {
            name: bool(line.value.strip()) for name, line in self.typed.items()
        }
        forbid(
            self.alpha,
            "a threshold is given under Advanced." if given["threshold"] else "",
        )
        best = self.refine.value
        forbid(self.strength, "" if best else "the flattest picture does not use it.")
        for name in STRICT_ONLY:
            forbid(
                self.lists[name], "only the flattest picture uses it." if best else ""
            )
        unused = best and not self.optics.kind.value
        for line in self.optics.voxel.fields.values():
            forbid(
                line,
                "only deconvolution and the flattest picture use it." if unused else "",
            )
        lacking = "" if self.model.held else "there is no model yet."
        other = "" if unused else "only the best picture uses it, and not with Sharpen."
        forbid(self.model.used, lacking or other)
        by_sigma = "sigma is given." if given["sigma"] else ""
        forbid(
            self.lists["noise"],
            by_sigma or ("a gain is given." if given["gain"] else ""),
        )
        for name in CAMERA:
            forbid(self.typed[name], by_sigma)
        reasons = {}
        for name, dictionary in DICTIONARIES.items():
            try:
                if shape and len(shape) == len(axes) and set(axes) <= set("TCZYXS"):
                    layout = Layout.of(
                        shape,
                        axes,
                        _joint_letters(
                            self.joint.value, self.frames.value, axes, shape
                        ),
                    )
                    dictionary.require_axes(len(layout.joint))
            except ValueError as error:
                reasons[name] = str(error)
        forbid_choices(self.lists["dictionary"], reasons)


def typed_fields(names: Sequence[str]) -> dict[str, widgets.LineEdit]:
    """Return a field for each of these settings or values of a camera."""
    defaults = defaults_for("denoise")
    return {
        name: entry(
            label_for(name),
            CAMERA.get(name) or describe(name)["help"],
            str(defaults.get(name) or "automatic"),
        )
        for name in names
    }


def typed_keywords(fields: Mapping[str, widgets.LineEdit]) -> dict[str, Any]:
    """Return what is typed into such fields, as keywords of `Settings`."""
    typed = {
        name: _parsed(name, line)
        for name, line in fields.items()
        if line.value.strip() and line.enabled
    }
    keywords = {name: value for name, value in typed.items() if name not in CAMERA}
    if camera := camera_model(typed):
        keywords["noise"] = camera
    return keywords


def is_movie(axes: str, shape: Shape) -> bool:
    return dict(zip(axes, shape, strict=False)).get("T", 1) > 1


def _joint_letters(chosen: str, frames: bool, axes: str, shape: Shape) -> str | None:
    if chosen not in ("space", "planes"):
        return chosen
    space = "".join(a for a in "ZYX" if a in axes)
    joint = ("T" if frames and is_movie(axes, shape) else "") + (
        space[-2:] if chosen == "planes" else space
    )
    return None if joint == space else joint


def _parsed(name: str, line: widgets.LineEdit) -> Any:
    about = {"kind": float} if name in CAMERA else describe(name)
    return whole_numbers(line) if about.get("many") else number(line, about["kind"])
