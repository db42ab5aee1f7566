"""Fitted models as C that is verified against scikit-learn. See docs/how-to/export.md."""

from codegen.exporter.export import Export, export_model
from codegen.exporter.size import TooLargeError
from codegen.exporter.verify import Verification, VerificationError

__all__ = ["Export", "TooLargeError", "Verification", "VerificationError", "export_model"]
