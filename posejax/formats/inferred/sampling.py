"""The frames of a clip that inference looks at."""


def sampled_frames(count: int) -> slice:
    """64 to 127 evenly spaced frames of so many, or all of fewer."""
    return slice(None, None, max(1, count // 64))
