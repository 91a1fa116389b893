"""Sizes in bytes."""

import re

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30


def parse_size(text: str) -> int:
    """Reads a size as alphafs's options spell it: 4096, 64k, 256M, 1GiB, 1.5g."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)([kmgt]?)(?:i?b)?", text.lower())
    if not match:
        raise ValueError(f"'{text}' is not a size; write one like 256M")
    return int(float(match[1]) * (1 << 10 * ["", "k", "m", "g", "t"].index(match[2])))
