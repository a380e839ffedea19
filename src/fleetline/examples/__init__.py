"""The built-in example, and the script that generates its tables."""

from pathlib import Path

TWENTE = Path(__file__).parent / "twente"
