"""What a TLS client trusts, and how it proves who it is."""

import ssl
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class TlsFiles:
    """PEM files. They are read for each connection, so a renewed one needs no restart."""

    authority: Path | None = None
    """Trusted in place of the system's authorities."""
    certificate: Path | None = None
    key: Path | None = None

    def context(self) -> ssl.SSLContext:
        """Raises `OSError` for a file that cannot be used."""
        context = ssl.create_default_context(cafile=self.authority)
        if self.certificate:
            # Given no password, OpenSSL would wait at the terminal for that of an encrypted key.
            context.load_cert_chain(self.certificate, self.key, password="")
        return context
