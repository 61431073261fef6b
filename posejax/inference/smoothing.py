"""The present pose."""


class PoseFilter:
    def __init__(self, fps):
        pass

    def __call__(self, present, future, elapsed):
        return present
