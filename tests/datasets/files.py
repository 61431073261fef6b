"""Small generated files in each dataset's layout."""

import pickle

import numpy as np

from posejax.data.dataset import SPLITS

BVH = """HIERARCHY
ROOT Hips
{{
OFFSET 0 0 0
CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
JOINT {joint}
{{
OFFSET 0 40 0
CHANNELS 3 Zrotation Xrotation Yrotation
End Site
{{
OFFSET 0 30 0
}}
}}
}}
MOTION
Frames: {frames}
Frame Time: {step:.8f}
"""


def waves(frames, columns, seed=0):
    """Smooth values `[frames, columns]` within ±0.5."""
    phases = np.random.default_rng(seed).uniform(0, 6, columns)
    return 0.5 * np.sin(np.arange(frames)[:, None] / 17 + phases)


def prepared(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def write_bvh(path, seed=0, frames=60, fps=30, joint="Spine", rest_frames=0):
    """The root's x is the frame's number, counted after the frames in the rest pose."""
    rows = 20 * waves(frames, 9, seed) + [0, 90, 0, 0, 0, 0, 60, 0, 0]
    rows[:, 0] = np.arange(frames)
    rows = np.concatenate([np.zeros((rest_frames, 9)), rows])
    header = BVH.format(joint=joint, frames=len(rows), step=1 / fps)
    np.savetxt(prepared(path), rows, "%.4f", header=header.rstrip(), comments="")
    return path


def write_clips(folder, count, seed=0, **options):
    for number in range(count):
        write_bvh(folder / f"take{number}.bvh", seed + number, **options)
    return folder


def write_expmap(path, frames, columns, seed=0):
    np.savetxt(prepared(path), waves(frames, columns, seed), "%.5f", delimiter=",")


def write_h36m(folder, subjects=("S1", "S11", "S5")):
    for seed, subject in enumerate(subjects):
        for trial in (1, 2):
            write_expmap(folder / subject / f"walking_{trial}.txt", 90, 99, 2 * seed + trial)
    return folder


def write_cmu(folder):
    frames = {
        "train/walking/walking_1": 401,
        "train/walking/walking_2": 161,
        "train/running/running_1": 161,
        "train/running/running_2": 171,
        "train/walking_extra/walking_13": 181,
        "test/walking/walking_1": 161,
        "test/running/running_1": 161,
        "test/walking_extra/walking_13": 181,
    }
    for seed, (name, count) in enumerate(frames.items()):
        write_expmap(folder / f"{name}.txt", count, 117, seed)
    return folder


def write_amass(path, seed=0, frames=200, fps=120.0, smplx=False):
    np.savez(
        prepared(path),
        poses=waves(frames, 165 if smplx else 156, seed),
        trans=waves(frames, 3, seed),
        betas=np.zeros(16),
        gender="female",
        **{"mocap_frame_rate" if smplx else "mocap_framerate": fps},
    )


def write_pw3d(path, people=1, seed=0, frames=90):
    fields = {
        "poses": [waves(frames, 72, seed + person) for person in range(people)],
        "trans": [waves(frames, 3, seed + person) for person in range(people)],
        "poses_60Hz": [waves(2 * frames, 72, seed + person + 20) for person in range(people)],
        "trans_60Hz": [waves(2 * frames, 3, seed + person) for person in range(people)],
        "jointPositions": [waves(frames, 72, seed + person + 9) for person in range(people)],
    }
    prepared(path).write_bytes(pickle.dumps(fields, protocol=2))


def write_ntu(path, people=1, seed=0, frames=50):
    joints = waves(frames, 75, seed).reshape(frames, 25, 3)
    lines = [frames]
    for pose in joints:
        lines.append(people)
        for person in range(people):
            lines += [f"{person + 7} 0 0 0 0 0 0 0 0 2", 25]
            lines += [f"{x + 2 * person:.4f} {y:.4f} {z + 3:.4f}{' 0' * 8} 2" for x, y, z in pose]
    prepared(path).write_text("\n".join(map(str, lines)) + "\n")


def names(dataset):
    return {split: [clip.name for clip in dataset.splits[split]] for split in SPLITS}


def all_clips(dataset):
    return {clip.name: clip for split in SPLITS for clip in dataset.splits[split]}


def notes(dataset):
    return " ".join(dataset.notes)
