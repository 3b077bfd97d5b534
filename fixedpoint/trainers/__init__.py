"""The bit-true trainers, one in each file. `filter.py` says what a trainer is."""

import importlib
from typing import TYPE_CHECKING

from scfde.fixedpoint.signals import CARRIER_LOOP, FILTER, Signal
from scfde.model.algorithms import algorithm_named

if TYPE_CHECKING:  # Formats can then be imported without the kernels.
    from scfde.fixedpoint.filter import Trainer


def trainer_of(algorithm: str) -> "type[Trainer]":
    """The trainer of a hardware algorithm."""
    algorithm = algorithm_named(algorithm)
    algorithm.check_hardware()
    trainer: type[Trainer] = importlib.import_module(f"{__name__}.{algorithm.trainer}").TRAINER
    return trainer


def signals_of(algorithm: str, carrier_loop: bool = False) -> dict[str, Signal]:
    """The signals of a hardware detector, in the order in which data meets them."""
    own = trainer_of(algorithm).signals(algorithm_named(algorithm))
    return FILTER | own | (CARRIER_LOOP if carrier_loop else {})
