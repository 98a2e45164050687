"""`opfcert prove`: check the paper's algebra symbolically."""

import argparse

from opf_verify.cli.options import add_json
from opf_verify.cli.output import EXIT_CODE_OF, print_json, say
from opf_verify.verdict import overall


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from opf_verify.theorems.symbolic import prove

    findings = prove()
    verdict = overall(findings)
    if arguments.json:
        print_json({"verdict": verdict, "findings": [each.to_document() for each in findings]})
        return EXIT_CODE_OF[verdict]
    for finding in findings:
        say(f"{finding.verdict:<9} {finding.name}: {finding.summary}")
        for variant in finding.evidence["rejected_variants"]:
            say(f"{'':<9}   wrong variant rejected: {variant}")
    say(f"Verdict: {verdict}")
    return EXIT_CODE_OF[verdict]
