"""TLS settings, for the boards that use them."""

import ssl


def verifying_context(ca: "bytes | None") -> "ssl.SSLContext":
    """See `mqtt.tls_context`."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_mode = ssl.CERT_REQUIRED
    if ca:
        try:
            at = ca.find(b"-----BEGIN")
            context.load_verify_locations(cadata=ca if at < 0 else ca[at:].decode())
        except (OSError, ValueError):
            raise ValueError("the CA certificate is neither PEM nor DER")
    elif hasattr(context, "load_default_certs"):
        context.load_default_certs()
    else:
        raise ValueError("TLS on MicroPython needs the broker's CA certificate")
    return context
