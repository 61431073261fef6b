"""How much a file may ask for. Readers check these before they allocate."""

from posejax.errors import PosejaxError

MAX_BYTES = 2**30
MAX_JOINTS = 1_000
MAX_DEPTH = 200
MAX_FRAMES = 5_000_000
MAX_JOINT_FRAMES = 50_000_000
MAX_PEOPLE = 32
MAX_CLIPS = 10_000
MAX_NODES = 100_000
# In a compressed pickle, each of which may build an object of some hundred bytes.
MAX_INSTRUCTIONS = 10_000_000
# A larger coordinate or angle is damage, or a tracker's placeholder.
MAX_MAGNITUDE = 1e15


def check_limit(count: int, limit: int, what: str, place: str) -> None:
    """Refuses more than `limit` of `what`, naming the file or line `place`."""
    if count > limit:
        amount = f"{count:,}" if count < 10**18 else "over 10^18"
        raise PosejaxError(
            f"{place}: {amount} {what} is past the limit of {limit:,}. "
            "If the file is not damaged, export a smaller part of it."
        )


def check_size(frames: int, joints: int, place: str) -> None:
    """Refuses a motion that is empty or too large to hold."""
    if frames < 1 or joints < 1:
        raise PosejaxError(f"{place} holds no frames. Export or copy it again.")
    check_limit(frames, MAX_FRAMES, "frames", place)
    check_limit(joints, MAX_JOINTS, "joints", place)
    check_total(frames * joints, place)


def check_total(joint_frames: int, place: str) -> None:
    """Refuses too many frames × joints, summed over a file's people and clips."""
    check_limit(joint_frames, MAX_JOINT_FRAMES, "frames × joints", place)
