"""The user's names as text in a figure."""

from typing import Any


def literal(label: Any) -> str:
    """matplotlib reads text between dollar signs as a formula."""
    return str(label).replace("$", r"\$")
