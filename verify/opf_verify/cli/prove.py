"""`opfcert prove`: check the paper's algebra symbolically."""

import argparse

from opf_verify.cli.options import add_json
from opf_verify.cli.output import EXIT_CODE_OF, print_json, say
from opf_verify.verdict import overall


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from opf_verify.theorems.symbolic import ONLY_ARGUED, prove

    findings = prove()
    verdict = overall(findings)
    if arguments.json:
        documents = [each.to_document() for each in findings]
        print_json({"verdict": verdict, "findings": documents, "only_argued": list(ONLY_ARGUED)})
        return EXIT_CODE_OF[verdict]
    for finding in findings:
        say(f"{finding.verdict:<9} {finding.name}: {finding.summary}")
        for variant in finding.evidence["rejected_variants"]:
            say(f"{'':<9}   wrong variant rejected: {variant}")
    argued = "; ".join(ONLY_ARGUED)
    say(f"Verdict: {verdict} for these algebraic steps. Only argued, in proofs_notes: {argued}.")
    return EXIT_CODE_OF[verdict]
