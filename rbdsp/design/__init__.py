"""Judges an array before it is built, and proposes delays and phases for hardware with short delay lines."""

from rbdsp.design._assessment import Assessment, assess
from rbdsp.design._proposal import Proposal, propose

__all__ = ["Assessment", "Proposal", "assess", "propose"]
