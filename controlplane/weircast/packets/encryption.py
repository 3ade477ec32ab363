"""Encrypts and authenticates each payload with AES-256-GCM, under keys from HKDF-SHA-256."""

import os
from collections.abc import Sequence
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from weircast.errors import InputError
from weircast.packets.payloads import ENCRYPTED

_LEAST_KEY_BYTES, _MOST_KEY_BYTES = 16, 4096
_NONCE_BYTES, _TAG_BYTES = 12, 16
_NONCE_BITS = 8 * _NONCE_BYTES
_START = 1 + _NONCE_BYTES
_FROM_SENDER, _FROM_RECEIVER = b"weircast 1 from sender", b"weircast 1 from receiver"
_ADVICE = "make one with `head -c 32 /dev/urandom > FILE`"


def read_key(path: Path) -> bytes:
    """Without white space at its end, so that a key in text survives being copied."""
    try:
        with path.open("rb") as file:
            secret = file.read(_MOST_KEY_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    if not _LEAST_KEY_BYTES <= len(secret) <= _MOST_KEY_BYTES or not secret.strip():
        sizes = f"{_LEAST_KEY_BYTES} to {_MOST_KEY_BYTES:,} random bytes"
        raise InputError(f"the key {path} must have {sizes}: {_ADVICE}")
    return secret.rstrip()


class Cipher:
    """For no key: it passes everything that is not encrypted."""

    overhead_bytes = 0

    def encrypt(self, payloads: Sequence[bytes]) -> Sequence[bytes]:
        return payloads

    def decrypt(self, payloads: Sequence[bytes]) -> Sequence[bytes]:
        """Those of them that may be believed."""
        return () if payloads[0].startswith(bytes([ENCRYPTED])) else payloads


class KeyCipher(Cipher):
    overhead_bytes = _START + _TAG_BYTES

    def __init__(self, secret: bytes, *, is_sender: bool) -> None:
        ours, theirs = (_FROM_SENDER, _FROM_RECEIVER)[:: 1 if is_sender else -1]
        self._ours = AESGCM(HKDF(SHA256(), 32, None, ours).derive(secret))
        self._theirs = AESGCM(HKDF(SHA256(), 32, None, theirs).derive(secret))
        # Nonces count up from a random place, which no other run with this key will come near.
        self._count = int.from_bytes(os.urandom(_NONCE_BYTES))

    def encrypt(self, payloads: Sequence[bytes]) -> Sequence[bytes]:
        kind, encrypt, encrypted = bytes([ENCRYPTED]), self._ours.encrypt, []
        for count, payload in enumerate(payloads, self._count):
            nonce = (count % (1 << _NONCE_BITS)).to_bytes(_NONCE_BYTES)
            encrypted.append(kind + nonce + encrypt(nonce, payload, None))
        self._count += len(payloads)
        return encrypted

    def decrypt(self, payloads: Sequence[bytes]) -> Sequence[bytes]:
        decrypt, decrypted = self._theirs.decrypt, []
        for payload in payloads:
            if len(payload) > self.overhead_bytes and payload[0] == ENCRYPTED:
                try:
                    decrypted.append(decrypt(payload[1:_START], payload[_START:], None))
                except InvalidTag:
                    continue
        return decrypted


def cipher_for(key: Path | None, *, is_sender: bool) -> Cipher:
    return KeyCipher(read_key(key), is_sender=is_sender) if key else Cipher()
