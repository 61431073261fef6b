"""Sizes a model's regions for a tracker: by its error, by what it missed, and by calibration."""

import dataclasses
import json
import math
import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from posejax.errors import PosejaxError
from posejax.geometry.motion import RATE_TOLERANCE, Motion
from posejax.geometry.vectors import length, namespace
from posejax.inference.codecs import Codec
from posejax.inference.screening import usual_leg
from posejax.inference.unseen import Samples, without_gaps
from posejax.paths import local_path
from posejax.skeletons.stick_figure import StickFigure, sample_frames
from posejax.writing import write_file

__all__ = ["Calibration"]

FORMAT_VERSION = 1
_LEAST_WINDOWS = 50

# Lengths are in legs, and times in seconds. These were measured on CMU and on Human3.6M's training
# subjects, beside the model's calibrated radii.
# For a probability, the factor on each joint's radius that holds all joints for a second at once.
_WHOLE_BODY = {0.5: 2.5, 0.9: 2.9, 0.99: 3.3}
_WHOLE_BODY_MARGIN, _LEVER = 0.06, 0.25
# An unseen joint may have gone on at its last speed and this much more: in the body, and with it.
_LIMB_SPEED, _BODY_SPEED, _PERSISTENCE = 0.3, 0.15, 1.2
_REACH = 0.7  # A limb's mean distance from where it was, as a share of its length.
_SPEED_SECONDS, _BLIND_SECONDS = 0.2, 0.15


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """What makes a model's regions hold on one tracker's clips. `Model.calibrate` returns it.

    Attributes:
        joints: the tracker's, by name.
        fps: its rate.
        metres_per_unit: its unit, if that is known.
        probability: that of the regions.
        margins: `[J]`, how far off each joint is even in the first frame.
        factors: `[T]`, on the radii with those margins, at each frame ahead.
        whole_body: the further factor that holds all joints at all frames at once.
        sensor_error: the tracker's least mean error, where no truth showed it.
    """

    joints: tuple[str, ...]
    fps: float
    metres_per_unit: float | None
    probability: float
    margins: np.ndarray
    factors: np.ndarray
    whole_body: float
    sensor_error: float = 0.0

    def write(self, path: str | os.PathLike[str]) -> None:
        """As JSON."""
        fields = {"format_version": FORMAT_VERSION, **dataclasses.asdict(self)}
        text = json.dumps(fields, default=np.ndarray.tolist, indent=1)
        write_file(local_path(path, "the calibration"), text)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        file = local_path(path, "the calibration")
        try:
            fields = json.loads(file.read_bytes())
            if (version := fields["format_version"]) != FORMAT_VERSION:
                raise PosejaxError(f"{file} has format version {version!r}. Upgrade posejax.")
            joints, unit = tuple(fields["joints"]), fields["metres_per_unit"]
            margins, factors = (np.array(fields[name], float) for name in ("margins", "factors"))
            scalars = "fps", "probability", "whole_body", "sensor_error"
            fps, level, whole, error = (float(fields[name]) for name in scalars)
            every = np.r_[margins, factors, fps, level, whole, error]
            if margins.shape != (len(joints),) or not ((every >= 0) & (every < np.inf)).all():
                raise ValueError
            return cls(joints, fps, unit and float(unit), level, margins, factors, whole, error)
        except OSError as error:
            raise PosejaxError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise PosejaxError(
                f"{file} is not a calibration. Make one with model.calibrate(clips).write(path)."
            ) from None

    def _check(self, like: Motion, frames: int, probability: float) -> None:
        units = {self.metres_per_unit, like.skeleton.metres_per_unit} - {None}
        differences = {
            "other joints": self.joints != like.skeleton.names,
            f"{self.fps:g} Hz": not math.isclose(self.fps, like.fps, rel_tol=RATE_TOLERANCE),
            "another unit": len(units) > 1,
            f"a probability of {self.probability:g}": self.probability != probability,
            f"only {len(self.factors)} frames ahead": len(self.factors) < frames,
        }
        if what := next((what for what, differs in differences.items() if differs), None):
            raise PosejaxError(f"The calibration is for {what}. Calibrate for what you now ask.")


class RegionSizer:
    """From the model's radii `[T, J]` to those of a `Region`, for clips such as `like`.

    Independent errors add in squares: the forecast's, the sensor's, and the motion that was not
    seen. `Model.region` explains the arguments.
    """

    def __init__(
        self,
        like: Motion,
        codec: Codec,
        probability: float,
        sensor_error: ArrayLike = 0.0,
        whole_body: bool = False,
        calibration: Calibration | None = None,
    ) -> None:
        self.probability, self._like = probability, like.take(np.array([-1]))
        joint_map, frames = codec.joint_map, codec.frames
        self._ahead = np.arange(1, frames + 1)[:, None] / like.fps
        self._recent = math.ceil(_BLIND_SECONDS * like.fps) + 1
        positions = sample_frames(without_gaps(like)).positions()
        self._paths = path_lengths(positions, like.skeleton.parents)
        if joint_map:
            self._leg, used = usual_leg(positions, joint_map), joint_map.weights.any(axis=0)
            self._centre = joint_map.weights[0].argmax()
        else:
            self._leg, used = self._paths.max() / 2, np.ones(len(self._paths), bool)
            self._centre = self._paths.sum(axis=1).argmin()
        # A finger or a toe swings about the joint that the model forecasts.
        self._whole_margins = _WHOLE_BODY_MARGIN * self._leg + _LEVER * self._paths[used].min(0)
        # The quantile of a Rayleigh distribution as a multiple of its mean: trackers' tails are
        # heavier than those of Gaussian noise in three axes.
        self._quantile = math.sqrt(-4 / math.pi * math.log(1 - probability))

        sensor_error = _checked_error(sensor_error, len(self._paths))
        self._factors, self._margins = np.ones((frames, 1)), np.zeros(len(self._paths))
        if calibration is not None:
            if not isinstance(calibration, Calibration):
                raise PosejaxError("A calibration comes from Model.calibrate or Calibration.read.")
            calibration._check(like, frames, probability)
            self._factors, self._margins = calibration.factors[:frames, None], calibration.margins
            sensor_error = np.maximum(sensor_error, calibration.sensor_error)
        self._sensor = (self._quantile * sensor_error) ** 2
        usual = np.interp(probability, list(_WHOLE_BODY), list(_WHOLE_BODY.values()))
        self._whole = whole_body and (calibration.whole_body if calibration else float(usual))

    def __call__(self, radii: Any, samples: Samples | None = None) -> Any:
        """Without the person's latest `samples` it is pure, and takes JAX's arrays too."""
        xp, squares = namespace(radii), self._factors**2 * (radii**2 + self._margins**2)
        # The first frame's radii already hold that part of the sensor's error that shows as noise.
        squares = squares + xp.maximum(self._sensor - squares[..., :1, :], 0)
        if samples is not None:
            squares += self._unseen(samples)
        if self._whole:
            squares = self._whole**2 * (squares + self._whole_margins**2)
        return xp.sqrt(squares)

    def fitted(self, errors: Sequence[np.ndarray], radii: Sequence[np.ndarray]) -> Calibration:
        """By conformal quantiles, from many forecasts' `errors` `[T, J]` and this one's `radii`."""
        level, like = self.probability, self._like
        if len(errors) < (least := max(_LEAST_WINDOWS, round(1 / (1 - level)))):
            raise PosejaxError(
                f"The clips give {len(errors)} forecasts to calibrate on, and it takes {least}. "
                "Give more clips, or longer ones: some minutes are best."
            )
        misses, given = np.array(errors), np.array(radii)
        margins = np.nan_to_num(np.nanquantile(misses[:, 0], level, axis=0)) + 1e-6 * self._leg
        sizes = np.hypot(given, margins)
        factors = np.nanquantile(misses / sizes, level, axis=(0, 2))
        worst = np.nanmax(misses / np.hypot(factors[:, None] * sizes, self._whole_margins), (1, 2))
        whole = np.quantile(worst, min(level * (1 + 1 / len(worst)), 1), method="higher")
        names, unit = like.skeleton.names, like.skeleton.metres_per_unit
        return Calibration(names, float(like.fps), unit, level, margins, factors, float(whole))

    def _unseen(self, samples: Samples) -> Any:
        """The squared distances `[T, J]` that joints may have gone without the model's knowing."""
        (ages, positions, seen), fps, recent = samples, self._like.fps, self._recent
        steady = len(ages) > recent and ages[-recent] < recent - 0.999 and seen[-recent:].all()
        if steady and (positions[-1] != positions[-2]).any():
            return 0.0
        # A tracker that has lost the body may repeat its last frame. The last column is the body.
        moved = np.append(True, (positions[1:, ::3] != positions[:-1, ::3]).any(axis=(1, 2)))
        seen, seconds = np.column_stack([seen & moved[:, None], moved]), ages / fps
        latest = np.maximum.accumulate(np.where(seen, np.arange(len(seen))[:, None], -1))
        since = np.append(seconds, seconds[0] + 1)[latest]
        unseen = since[-1]
        # A gap, or a fresh start, hides a joint's velocity until a little after its end.
        gaps = np.vstack([since[:1] + 1, since[:-1]])[-recent:] - seconds[-recent:, None] - 1 / fps
        gaps = np.minimum(gaps, _BLIND_SECONDS - seconds[-recent:, None]).max(axis=0)
        blind = (np.maximum(gaps, unseen) / _BLIND_SECONDS).clip(0, 1)
        if not moved[-1]:  # The model takes a repeated frame for a body that has stopped.
            blind = np.ones_like(blind)
        times = unseen + self._ahead * blind**2

        last, joints = latest[-1].clip(0), np.arange(positions.shape[1])
        before = np.searchsorted(-seconds, -seconds[last] - _SPEED_SECONDS)
        spans, middles = seconds[before] - seconds[last], positions[:, self._centre]
        travel = middles[last] - middles[before]
        travel[:-1] -= positions[last[:-1], joints] - positions[before[:-1], joints]
        speeds = np.where(spans > 0, length(travel)[:, 0] / (spans + 1e-9), self._leg)

        body = times[:, -1:] * (
            _PERSISTENCE * speeds[-1] + self._quantile * _BODY_SPEED * self._leg
        )
        limbs = times[:, :-1] * self._quantile * (speeds[:-1] + _LIMB_SPEED * self._leg)
        # A limb stays near the nearest joint that is seen, or else near the pelvis.
        if blind[-1] < 0.1:
            reach = self._paths[blind[:-1] < 0.1].min(axis=0, initial=self._leg)
        else:
            reach = self._paths[self._centre] / 2
        reach = reach * min(_REACH * self._quantile, 2) + 1e-9 * self._leg
        return body**2 + (reach * np.tanh(limbs / reach)) ** 2


def path_lengths(positions: np.ndarray, parents: tuple[int, ...]) -> np.ndarray:
    """`[J, J]`, the distances between joints along the bones, which `[T, J, 3]` shows."""
    bones = np.median(np.linalg.norm(positions - positions[:, list(parents)], axis=-1), axis=0)
    above = StickFigure(positions, parents).above
    shared = (above * bones * (np.array(parents) >= 0)) @ above.T
    return np.maximum(shared.diagonal()[:, None] + shared.diagonal() - 2 * shared, 0)


def _checked_error(sensor_error: ArrayLike, joints: int) -> np.ndarray:
    try:
        errors = np.broadcast_to(np.asarray(sensor_error, float), joints)
        if ((errors >= 0) & (errors < 1e30)).all():
            return errors
    except (TypeError, ValueError):
        pass
    raise PosejaxError(
        "The sensor's error is a mean distance from 0 up, in the motion's unit. Give one number, "
        f"or one for each of the {joints} joints."
    )
