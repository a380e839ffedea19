"""Recognise the example's files as earlier releases wrote them."""

import hashlib

# The SHA-256 of each released file that today's example no longer has.
_RELEASED = frozenset(
    {
        # scenario.toml of 0.1.0 and 0.2.0
        "f352b08af30c934600602764579eed5cdf25457d12596d509fc69b6a8ca65de1",
        # and of 0.3.0
        "db63656412b4e68e3e36fc70b50282658bfb8c1761425556204148ee05f59c20",
        # weekday.toml of 0.3.0
        "ff35e98d8cd3429c6415e6fe5359cae3481ec5232a505ffe355e5b1afa8b5063",
    }
)


def is_released_example(content: bytes) -> bool:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest() in _RELEASED
