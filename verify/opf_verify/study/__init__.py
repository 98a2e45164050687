"""The paper's experiments, and the benchmark."""

from opf_verify.study.generation import SCENARIOS, generate

__all__ = ["SCENARIOS", "generate"]
