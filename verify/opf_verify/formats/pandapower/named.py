"""The networks that other packages build by name: `pandapower:NAME` and `simbench:CODE`."""

import inspect
import logging
import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from opf_verify.errors import InputError, require, suggestion
from opf_verify.formats.pandapower.net import Net


@lru_cache(maxsize=1)  # building one takes seconds, and each study case reads it
def simbench_net(code: str) -> Net:
    with _quiet_and_seeded():
        simbench = require("simbench", extra="simbench")
        codes = {each.lower(): each for each in simbench.collect_all_simbench_codes()}
        if code.lower() not in codes:
            raise InputError(f"SimBench has no such grid; {suggestion(code, codes)}")
        return Net(simbench.get_simbench_net(codes[code.lower()]))


def named_net(name: str) -> Net:
    """The network that a function of `pandapower.networks` builds with no arguments."""
    with _quiet_and_seeded():
        networks = require("pandapower.networks", extra="pandapower")
        builders = {key: each for key, each in vars(networks).items() if _is_builder(key, each)}
        if name not in builders:
            raise InputError(f"pandapower has no such network; {suggestion(name, builders)}")
        random.seed(0)  # some Kerber networks draw their cable types
        return Net(builders[name]())


def _is_builder(name: str, function: Any) -> bool:
    if name.startswith("_") or not inspect.isfunction(function):
        return False
    return function.__module__.startswith("pandapower.networks.") and all(
        each.default is not each.empty or each.kind is each.VAR_KEYWORD
        for each in inspect.signature(function).parameters.values()
    )


@contextmanager
def _quiet_and_seeded() -> Iterator[None]:
    """Keep pandapower's advice off the terminal, and leave the caller's random state alone."""
    logger, state = logging.getLogger("pandapower"), random.getstate()
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
        random.setstate(state)
