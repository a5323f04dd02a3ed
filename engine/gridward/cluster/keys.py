"""Each cluster gets its own keys for mutual TLS."""

import datetime
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Security


@dataclass(frozen=True)
class Keys:
    """The keys are PEM texts.

    They live in memory, and travel only on pipes and in private files.
    """

    ca: str = field(repr=False)
    cert: str = field(repr=False)
    key: str = field(repr=False)


def make_keys() -> Keys:
    """Make one self-signed certificate, which every member of a cluster presents and trusts."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "gridward")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - datetime.timedelta(days=1),  # The hosts' clocks may differ.
        not_valid_after=now + datetime.timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    public = certificate.public_bytes(pem).decode()
    return Keys(public, public, private.decode())


def security(keys: Keys | None) -> "Security":
    """Return Dask's settings for mutual TLS with these keys, or for no TLS without keys."""
    from distributed import Security

    if keys is None:
        return Security(require_encryption=False)  # type: ignore[no-untyped-call]
    roles = {
        f"tls_{role}_{part}": getattr(keys, part)
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    return Security(require_encryption=True, tls_ca_file=keys.ca, **roles)  # type: ignore[no-untyped-call]
