"""Motions of any human skeletons and rates, made into one dataset of bodies."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from posejax.data.dataset import SPLITS, Clip, Dataset, digest, sorted_by_name
from posejax.data.glitches import sound_stretches
from posejax.data.holdout import Splits, complete_splits
from posejax.data.splitting import Place, named_motions, originals_of, settled, without_t_poses
from posejax.data.takes import Origin, Take, listed, progress
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.skeletons import body_motion, find_body

__all__ = ["gather_people", "people_of"]

MAX_RATE = 60
MIN_SECONDS, MIN_FRAMES = 1.0, 6
HELD_OUT_SHARE = 0.075


def people_of(motions: Sequence[Motion], corrections: str = "") -> Dataset:
    """The bodies of motions on any human skeletons, each at its own rate of at most 60 Hz.

    The takes are split as the files of one folder are, and are named `motions[0]` and so on.

    Args:
        motions: those that show no body, or are shorter than a second, are left out with a note.
        corrections: for `find_body`, on every motion.
    """
    named = named_motions(motions)

    def read(name: str) -> list[Motion]:
        return [body_motion(named[name], find_body(named[name], corrections))]

    places = {name: Place("train", "all", name) for name in named}
    return settled(gather_people(places, read, "the list of motions"))


def gather_people(
    places: Mapping[Origin, Place],
    read: Callable[[Origin], Sequence[Motion]],
    source: object,
    usual_splits: Mapping[str, str] | None = None,
) -> Dataset:
    """A dataset on `BODY`, whose fingerprint and partial copies are yet to be found.

    Args:
        places: where each take belongs, by its origin. Its group is its subject.
        read: gives the `body_motion` of each person in a take, or raises why there is none.
        source: what messages call all the takes together.
        usual_splits: the split of each subject that has a customary one.
    """
    bodies, notes = _read_bodies(places, read, source)
    bodies, subjects, repeats = _without_repeats(bodies, places)
    given: dict[str, list[Take]] = defaultdict(list)
    short, cut = [], []
    for origin, take in bodies.items():
        if not (clean := _without_glitches(take, subjects[places[origin].group])):
            short.append(take[0].name)
            continue
        given[places[origin].split].append(clean)
        if _seconds(clean) < _seconds(take) - 1e-6:
            cut.append(take[0].name)
    if not given["train"]:
        raise PosejaxError(
            f"{source} has no motion to train on that lasts {MIN_SECONDS:g} s and {MIN_FRAMES} "
            "frames without a glitch. Add longer clips."
        )
    for words, names in (
        ("Left out for holding the same take as another", repeats),
        (f"Left out for having under {MIN_SECONDS:g} s without a glitch", short),
        ("Glitches were cut out of", cut),
    ):
        notes += [f"{words}: {listed(names)}."] if names else []
    splits, split_notes = _split(given, usual_splits or {})
    return Dataset("people", sorted_by_name(splits), notes=(*notes, *split_notes))


def _read_bodies(
    places: Mapping[Origin, Place], read: Callable[[Origin], Sequence[Motion]], source: object
) -> tuple[dict[Origin, Take], list[str]]:
    bodies, refused, posed = {}, defaultdict(list), []
    for origin in progress(list(places)):
        _, group, name = places[origin]
        try:
            motions = read(origin)
        except PosejaxError as error:
            refused[str(error).replace(str(origin), "It")].append(name)
            continue
        motions, trimmed = without_t_poses(motions)
        posed += [name] * trimmed
        bodies[origin] = tuple(
            Clip(f"{name}#{k + 1}" if len(motions) > 1 else name, group, _thinned(motion))
            for k, motion in enumerate(motions)
        )
    notes = [f"Left out {listed(names)}. {reason}" for reason, names in refused.items()]
    if not bodies:
        raise PosejaxError(f"Nothing in {source} shows a whole person. {notes[0]}")
    if more := [name for names in list(refused.values())[10:] for name in names]:
        notes[10:] = [f"Left out for other such reasons: {listed(more)}."]
    return bodies, notes + [f"A leading T-pose was dropped from {listed(posed)}."] * bool(posed)


def _thinned(motion: Motion) -> Motion:
    """Every n-th frame, in single precision. Interpolation would leak each frame's future."""
    motion = motion[:: math.ceil(0.999 * motion.fps / MAX_RATE)]
    with np.errstate(over="ignore"):
        translations = motion.translations.astype(np.float32)
    return Motion(motion.skeleton, min(motion.fps, float(MAX_RATE)), translations)


def _without_repeats(
    takes: dict[Origin, Take], places: Mapping[Origin, Place]
) -> tuple[dict[Origin, Take], dict[str, str], list[str]]:
    """Keeps one of each take, at its finest rate. Subjects who share a take are one person.

    Returns:
        The takes, the name under which each subject goes, and the names of the repeats.
    """
    subjects = {place.group: place.group for place in places.values()}
    namesakes: dict[tuple[str, str], list[Motion]] = defaultdict(list)
    kept, repeats = {}, []

    def priority(origin: Origin) -> tuple[bool, float, int, str]:
        split, group, name = places[origin]
        return split == "train", -takes[origin][0].motion.fps, len(group), name

    for origin, original in originals_of(takes, priority).items():
        (_, group, name), motion = places[origin], takes[origin][0].motion
        if original != origin:
            old, new = subjects[group], subjects[places[original].group]
            subjects = {key: new if value == old else value for key, value in subjects.items()}
        finer = namesakes[group, name.rpartition("/")[2]]
        if original != origin or any(_is_coarser_copy(motion, other) for other in finer):
            repeats.append(name)
        else:
            kept[origin] = takes[origin]
            finer.append(motion)
    return kept, subjects, sorted(repeats)


def _is_coarser_copy(motion: Motion, namesake: Motion) -> bool:
    return motion.fps < namesake.fps and abs(motion.seconds - namesake.seconds) < 2.5 / motion.fps


def _without_glitches(take: Take, subject: str) -> Take:
    """The stretches between glitches, each a clip. They remain one take, and so in one split."""
    pieces = []
    for clip in take:
        for frames in sound_stretches(clip.motion):
            motion = clip.motion[frames]
            if motion.seconds < MIN_SECONDS or len(motion) < MIN_FRAMES:
                continue
            span = f"[{frames.start}:{frames.stop}]" if len(motion) < len(clip.motion) else ""
            pieces.append(Clip(clip.name + span, subject, motion))
    return tuple(pieces)


def _seconds(take: Take) -> float:
    return sum(clip.motion.seconds for clip in take)


def _split(
    given: Mapping[str, Sequence[Take]], usual: Mapping[str, str]
) -> tuple[Splits, list[str]]:
    """By subject, unless the user has made a split or there are too few subjects."""
    seconds: dict[str, float] = defaultdict(float)
    for take in given["train"]:
        seconds[take[0].group] += _seconds(take)
    if len(seconds) < len(SPLITS) or any(given.get(split) for split in SPLITS[1:]):
        return complete_splits(given)
    chosen = {subject: usual[subject] for subject in seconds if subject in usual}
    shares = {s: sum(seconds[x] for x in chosen if chosen[x] == s) for s in SPLITS}
    # A part of a collection may hold too little, or too much, of its customary held-out subjects.
    if not all(shares.values()) or shares["train"] < 0.7 * sum(shares.values()):
        chosen = {}
    others = {subject: length for subject, length in seconds.items() if subject not in chosen}
    chosen |= _by_duration(others) if len(others) >= len(SPLITS) else dict.fromkeys(others, "train")
    splits: Splits = {split: [] for split in SPLITS}
    for take in given["train"]:
        splits[chosen[take[0].group]] += take
    held = {s: listed(sorted(x for x in chosen if chosen[x] == s), 20) for s in SPLITS[1:]}
    return splits, [f"The subjects of the {s} split: {names}." for s, names in held.items()]


def _by_duration(seconds: Mapping[str, float]) -> dict[str, str]:
    """Each subject's split. They are drawn in an order that their names fix."""
    wanted = HELD_OUT_SHARE * sum(seconds.values())
    chosen = dict.fromkeys(seconds, "train")
    for split in ("test", "validation"):
        spare = sorted((subject for subject in chosen if chosen[subject] == "train"), key=digest)
        drawn, total = [], 0.0
        for subject in spare:
            if abs(total + seconds[subject] - wanted) < abs(total - wanted):
                drawn.append(subject)
                total += seconds[subject]
        chosen |= dict.fromkeys(drawn or [min(spare, key=lambda subject: seconds[subject])], split)
    return chosen
