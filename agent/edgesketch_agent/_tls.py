"""TLS settings, for the boards that use them."""

import binascii
import ssl


def verifying_context(ca: "bytes | None") -> "ssl.SSLContext":
    """See `mqtt.tls_context`."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_mode = ssl.CERT_REQUIRED
    if ca:
        try:
            for certificate in _as_der(ca):
                context.load_verify_locations(cadata=certificate)
        except (OSError, ValueError):
            raise ValueError("the CA certificate is neither PEM nor DER")
    elif hasattr(context, "load_default_certs"):
        context.load_default_certs()
    else:
        raise ValueError("TLS on MicroPython needs the broker's CA certificate")
    return context


def _as_der(ca: bytes) -> "list[bytes]":
    """Return the certificates in a file. Most MicroPython builds cannot read PEM themselves."""
    blocks = ca.split(b"-----BEGIN CERTIFICATE-----")[1:]
    return [binascii.a2b_base64(block.split(b"-")[0]) for block in blocks] or [ca]
