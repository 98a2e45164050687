"""Proofs about a case that need no trust in any solver. checker.py re-proves them, by itself."""

from opf_verify.certificate.checker import CertificateRejected, Proved
from opf_verify.certificate.documents import (
    check_certificate,
    load_certificate,
    merge_certificates,
    save_certificate,
)
from opf_verify.certificate.plans import certify_plan

__all__ = [
    "CertificateRejected",
    "Proved",
    "certify_plan",
    "check_certificate",
    "load_certificate",
    "merge_certificates",
    "save_certificate",
]
