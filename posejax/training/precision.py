"""Training with bfloat16 inputs to the networks' matrix products."""

import logging
import re
from collections.abc import Callable
from typing import Any, Literal

from posejax.models.products import bfloat16_products

logger = logging.getLogger(__name__)

Precision = Literal["float32", "bfloat16"]


def with_bfloat16_products(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, traced within `bfloat16_products`."""

    def rounded(*arguments: Any) -> Any:
        with bfloat16_products():
            return function(*arguments)

    return rounded


def count_products(lowered: str) -> tuple[int, int]:
    """How many products of a StableHLO program have bfloat16 inputs, and how many were missed.

    Those that ask for the highest precision are neither.
    """
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", lowered)
    rounded = sum("bf16>" in line for line in products)
    return rounded, sum("f32>, " in line and "HIGHEST" not in line for line in products)


def report_missed_products(stage: str, lowered: str) -> None:
    rounded, missed = count_products(lowered)
    if missed:
        logger.warning(
            "%d of the %d products in a step of %s keep float32 inputs, which the device may or "
            "may not round. bfloat16 reaches nn.Dense, and posejax.models.matmul and einsum.",
            missed,
            rounded + missed,
            stage,
        )
