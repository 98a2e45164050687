"""The paper's experiments, and the benchmark."""

from opf_verify.generators.paper_users import SCENARIOS, generate

__all__ = ["SCENARIOS", "generate"]
