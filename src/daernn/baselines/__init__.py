"""The rivals that the paper compares DAERNN with."""

from daernn.baselines.linear import DALinear
from daernn.baselines.neural import FULL, WERNN, Oracle

__all__ = ["FULL", "WERNN", "DALinear", "Oracle"]
