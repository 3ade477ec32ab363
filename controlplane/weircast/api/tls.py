"""Mutual TLS, which every address beyond loopback needs."""

import os
import ssl
from pathlib import Path
from typing import NamedTuple

from weircast.api.addresses import Address, TcpAddress
from weircast.errors import InputError

FOLDER_VARIABLE = "WEIRCAST_TLS_DIR"


class Identity(NamedTuple):
    authority: Path
    """Signs the certificate of every peer that is let in."""
    certificate: Path
    key: Path

    def server_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(self.authority)
        context.load_cert_chain(self.certificate, self.key, password="")
        return context


def identity_for(address: Address, folder: str | Path | None = None) -> Identity | None:
    """None means that no TLS is used, which only a Unix socket and loopback allow."""
    if not isinstance(address, TcpAddress):
        return None
    folder = folder or os.environ.get(FOLDER_VARIABLE)
    if not folder:
        if address.is_loopback:
            return None
        raise InputError(
            f"{address} is beyond loopback, so it needs TLS and a client certificate: "
            f"set {FOLDER_VARIABLE} to a folder that holds ca.pem, cert.pem and key.pem"
        )
    identity = Identity(*(Path(folder, name) for name in ("ca.pem", "cert.pem", "key.pem")))
    for path in identity:
        if not (path.is_file() and os.access(path, os.R_OK)):
            raise InputError(f"{path}: TLS needs this file, and cannot read it")
    try:
        identity.server_context()
    except ssl.SSLError as error:
        raise InputError(
            f"{folder}: ca.pem and cert.pem must be PEM certificates, and key.pem the "
            f"unencrypted key of cert.pem ({error.reason or 'unreadable PEM'})"
        ) from None
    return identity
