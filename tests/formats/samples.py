"""Small files of our own, in each text format, and motions to write."""

import io
from pathlib import Path

import numpy as np

from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

# Made-up files in the shapes that other programs write. Most hold the walk of plain.csv.
CASES = Path(__file__).parent / "cases"
NAMES = ("Hips", "Spine", "Head", "LHand", "RHand", "LKnee", "LFoot", "RKnee", "RFoot")
PARENTS = (-1, 0, 1, 1, 1, 0, 5, 0, 7)
WALK = np.loadtxt(CASES / "plain.csv", delimiter=",", skiprows=1)[:, 1:].reshape(30, 9, 3)

BVH = """HIERARCHY
ROOT rig:Hips
{
  OFFSET 0.0 1.0 0.0
  CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
  JOINT Épaule gauche
  {
    OFFSET 0.0 10.0 0.0
    CHANNELS 3 Xrotation Yrotation Zrotation
    End Site
    {
      OFFSET 0.0 5.0 0.0
    }
  }
}
MOTION
Frames: 2
Frame Time: 0.04
1.0 2.0 3.0 0.0 0.0 0.0 0.0 0.0 0.0
1.5 2.0 3.0 90.0 0.0 0.0 90.0 0.0 0.0
"""
BVH_POSITIONS = [[[1, 2, 3], [1, 12, 3], [1, 17, 3]], [[1.5, 2, 3], [-8.5, 2, 3], [-8.5, 2, 8]]]

ASF = """:version 1.10
:units
  length 0.45
  angle deg
:root
  order TX TY TZ RX RY RZ
  axis XYZ
  position 0 0 0
  orientation 0 0 0
:bonedata
  begin
    id 1
    name fémur
    direction 0 -1 0
    length 7.5
    axis 0 0 90 XYZ
    dof ry
    limits (-160.0 20.0)
  end
:hierarchy
  begin
    root fémur
  end
"""
AMC = """:FULLY-SPECIFIED
:DEGREES
1
root 1.5 20 3 0 0 0
fémur 0
2
root 1.5 20 3 0 0 0
fémur 90
"""
# The bone's own y axis is the world's −x.
AMC_TIP = [[1.5, 12.5, 3], [1.5, 20, 10.5]]

CSV = """time,hip_x,hip_y,hip_z,tête_x,tête_y,tête_z
0.0,0.5,1000.25,-2.5,0.5,1700.5,-2.5
0.04,1.5,1000.25,-2.5,1.5,1700.5,-2.5
0.08,2.5,1000.25,-2.5,2.5,1700.5,-2.5
0.12,3.5,1000.25,-2.5,3.5,1700.5,-2.5
"""
CSV_POSITIONS = [[[x, 1000.25, -2.5], [x, 1700.5, -2.5]] for x in (0.5, 1.5, 2.5, 3.5)]


def ntu_text(frames):
    """From a list of `{body id: [25, 3]}`."""
    lines = [str(len(frames))]
    for bodies in frames:
        lines.append(str(len(bodies)))
        for body, joints in bodies.items():
            lines += [f"{body} 0 1 1 1 1 0 0.1 0.2 2", "25"]
            lines += [f"{x:.4f} {y:.4f} {z:.4f} 1 1 1 1 0 0 0 0 2" for x, y, z in joints]
    return "\n".join(lines) + "\n"


def expmap_text(rows):
    return "".join(",".join(f"{value:.7f}" for value in row) + "\n" for row in rows)


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def table(head, rows, separator=","):
    """Text from lines of a header, as lists of cells, and rows of numbers with NaN left empty."""
    cells = [["" if np.isnan(value) else f"{value:.8g}" for value in row] for row in rows]
    return "".join(separator.join(map(str, line)) + "\n" for line in [*head, *cells])


def save(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def random_motion(seed, joints=6, frames=5, shuffle=False):
    """Any rotations on a random tree, whose root may come anywhere with `shuffle`."""
    rng = np.random.default_rng(seed)
    place = rng.permutation(joints) if shuffle else np.arange(joints)
    parents = np.full(joints, -1)
    for joint in range(1, joints):
        parents[place[joint]] = place[rng.integers(joint)]
    skeleton = Skeleton([f"j{i}" for i in range(joints)], parents, rng.normal(size=(joints, 3)))
    rotations, path = rng.normal(size=(frames, joints, 3)), rng.normal(size=(frames, 3))
    return Motion.from_rotations(skeleton, 30.0, rotations, path)


def by_name(motion, names):
    return motion.positions()[:, [motion.skeleton.names.index(name) for name in names]]
