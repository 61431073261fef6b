"""Writes cases/pickled with the real joblib and PyTorch, which the tests do not need.

The files there are from joblib 1.6.0 and PyTorch 2.13.0.
"""

import collections
import pickle
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "cases" / "pickled"
GRID = np.arange(24.0).reshape(2, 3, 4)
POSE = np.float32(0.2 * np.sin(np.arange(4 * 72).reshape(4, 72)))
PATH = np.float32(np.linspace([0, 1, 0], [0, 1, 0.3], 4))
ARRAYS = {
    "plain": GRID,
    "fortran": np.asfortranarray(GRID),
    "strided": GRID[:, 1:, ::2],
    "big-endian": GRID.astype(">i2"),
    "one": np.array(2.5),
    "none": np.zeros((0, 3)),
    "text": np.array(["hip", "tête"]),
    "objects": np.array([{"a": 1}, None], object),
}
COMPRESSORS = ("zlib", "gzip", "bz2", "xz", "lzma", "lz4")


def views(grid):
    """Of one storage, whether `grid` is an array or a tensor."""
    return {"all": grid, "part": grid[1, 1:, ::2], "turned": grid.swapaxes(0, 2), "no": grid[:0]}


def main():
    import joblib
    import torch

    FOLDER.mkdir(exist_ok=True)
    joblib.dump(ARRAYS, FOLDER / "arrays.joblib")
    for method in COMPRESSORS:
        joblib.dump(ARRAYS, FOLDER / f"arrays_{method}.joblib", compress=(method, 3))

    grid = torch.tensor(GRID)
    tensors = views(grid) | {
        kind: grid.to(getattr(torch, kind)) for kind in ("float16", "bfloat16", "int64", "uint8")
    }
    tensors |= {"parameter": torch.nn.Parameter(grid), "repeated": grid[0, 0, 3].expand(5)}
    torch.save(tensors, FOLDER / "tensors.pt")
    torch.save(tensors, FOLDER / "tensors_old.pt", _use_new_zipfile_serialization=False)
    (FOLDER / "tensors.pkl").write_bytes(pickle.dumps(tensors))
    torch.save(torch.nn.Linear(9, 6).state_dict(), FOLDER / "weights.pt")
    torch.save(torch.nn.Linear(9, 6), FOLDER / "network.pt")

    wham = collections.defaultdict(dict)
    for track, frames in ((np.int64(0), 2), (np.int64(3), 4)):
        pose, path = POSE[:frames], PATH[:frames]
        wham[track] = {"pose": -pose, "trans": -path, "pose_world": pose, "trans_world": path}
        wham[track] |= {"betas": np.zeros((frames, 10)), "verts": np.ones((frames, 5, 3))}
        wham[track] |= {"frame_ids": 7 + np.arange(frames)}
    joblib.dump(wham, FOLDER / "wham_output.pkl")
    joblib.dump(wham, FOLDER / "wham_compressed.pkl", compress=3)

    pose, path = torch.tensor(POSE)[None], torch.tensor(PATH)[None]
    world = {"body_pose": pose[..., 3:66], "global_orient": pose[..., :3], "transl": path}
    world["betas"] = torch.zeros(1, 1, 10).expand(1, 4, 10)
    camera = world | {"global_orient": -pose[..., :3], "transl": -path}
    gvhmr = {
        "smpl_params_incam": {key: value[0] for key, value in camera.items()},
        "smpl_params_global": {key: value[0] for key, value in world.items()},
        "K_fullimg": torch.eye(3).repeat(4, 1, 1),
        "net_outputs": {"pred_smpl_params_incam": camera, "pred_smpl_params_global": world},
    }
    torch.save(gvhmr, FOLDER / "hmr4d_results.pt")


if __name__ == "__main__":
    main()
