"""Deprecated: use `posejax.methods.multi_hypothesis.adversarial`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__, "posejax.methods.multi_hypothesis.adversarial", Realism="AdversarialFineTuning"
)
