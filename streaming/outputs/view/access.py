"""Who may see the page. An ECG is private, and any web site can make a browser call this computer."""

import hmac
import ipaddress
import re
import secrets
import socket
from contextlib import suppress

LOOPBACK = "127.0.0.1"
LOCAL_HOST_HEADER = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)


class Access:
    """With no `host`, requests must name this computer. With one, they must hold a token in their path."""

    def __init__(self, host: str | None) -> None:
        self.host = LOOPBACK if host is None else host
        self.root = "/" if host is None else f"/{secrets.token_urlsafe(16)}/"

    def url(self, port: int) -> str:
        name = f"[{self.host}]" if ":" in self.host else self.host
        with suppress(ValueError):
            if ipaddress.ip_address(self.host or "0.0.0.0").is_unspecified:
                name = socket.gethostname()
        return f"http://{name}:{port}{self.root}"

    def refusal(self, path: str, host: str, origin: str | None) -> str | None:
        """Why a request with this path and these headers is refused, or None if it is not."""
        if origin is not None and origin.lower() != f"http://{host}".lower():
            return "This page is not shared with other sites."
        if self.root == "/":
            # Another name for this address would be a site that has pointed its own name here.
            return None if LOCAL_HOST_HEADER.fullmatch(host) else "Open the address that ecgstream printed."
        given = path[: len(self.root)].encode(errors="replace")
        if not hmac.compare_digest(given, self.root.encode()):
            return "Open the whole address that ecgstream printed: it holds a token."
        return None
