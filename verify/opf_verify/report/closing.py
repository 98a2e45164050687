"""The sections that end every report: how the inputs were read, and how to repeat the run."""

from collections.abc import Sequence

from opf_verify.audit.provenance import Provenance
from opf_verify.report.view import Block, Bullets, Section, Table, Text

_MODEL = (
    "The case is taken as given: a network in steady state, balanced unless it has three phases."
)


def reading_section(lines: Sequence[str]) -> Section:
    return Section("reading", "Other notes", [Bullets([*lines, _MODEL])])


def provenance_section(provenance: Provenance) -> Section:
    rows = [(name, Text(digest, "code")) for name, digest in provenance.hashes]
    versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    blocks: list[Block] = [
        Table(["Input", "SHA-256"], rows, style="pairs"),
        Text(f"Versions: {versions}."),
    ]
    if provenance.command:
        blocks += [
            Text("This command writes this report again:"),
            Text(provenance.command, "command"),
        ]
    return Section("provenance", "Inputs and versions", blocks)
