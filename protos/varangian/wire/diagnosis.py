"""Says why a handshake fails, since gRPC calls every such failure UNAVAILABLE."""

import socket
import ssl

from varangian.wire.channels import Route, split_address
from varangian.wire.kit import file_in

_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"
_TIMEOUT = 3


def handshake_problem(route: Route) -> str | None:
    """Name a fault that waiting will not mend. None if the peer is fine, or is simply not there."""
    host, port = split_address(route.address)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["h2"])
    try:
        if route.kit is None:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        else:
            context.load_verify_locations(cadata=route.kit.ca.decode())
            folder = route.kit.folder
            context.load_cert_chain(file_in(folder, "cert.pem"), file_in(folder, "key.pem"))
        with (
            socket.create_connection((host, port), _TIMEOUT) as plain,
            context.wrap_socket(plain, server_hostname=route.expected_host or host) as secure,
        ):
            if route.kit is None:
                return (
                    f"{route.address} uses TLS and needs a certificate. Give --kit, not --insecure."
                )
            secure.sendall(_PREFACE)
            secure.recv(1)
    except ssl.SSLCertVerificationError as error:
        return (
            f"The certificate of {route.address} cannot be trusted: "
            f"{error.verify_message.rstrip('.')}. "
            "Check that the address is a name it was issued for, and that both kits share one CA."
        )
    except ssl.SSLError as error:
        if route.kit and error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            return (
                f"{route.address} does not use TLS. Give it a kit, or use --insecure on both sides."
            )
        if route.kit and "ALERT" in (error.reason or ""):
            return f"{route.address} refused the certificate in {route.kit.folder}: {error.reason}."
    except OSError:
        pass
    return None
