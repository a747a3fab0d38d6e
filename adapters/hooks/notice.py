"""One change of an alarm, as every hook is told of it."""

import json
from dataclasses import asdict, dataclass
from typing import Literal

NoticeStatus = Literal["firing", "resolved"]

CRITICAL_KINDS = {"stiffness_loss", "model_mismatch", "limit_exceeded", "storage_full"}


@dataclass(frozen=True)
class Notice:
    id: str
    """The same for firing, resolved and every retry."""
    status: NoticeStatus
    structure: str
    """Empty when it concerns the daemon itself."""
    kind: str
    location: str
    message: str
    starts_at: float
    """Unix seconds, as is `ends_at`."""
    ends_at: float | None = None
    zone: tuple[str, ...] = ()
    """All the storeys or parts in which the cause may lie."""

    @property
    def severity(self) -> Literal["critical", "warning"]:
        return "critical" if self.kind in CRITICAL_KINDS else "warning"

    @property
    def subject(self) -> str:
        """Such as `tower stiffness_loss storey2`."""
        return " ".join(filter(None, (self.structure, self.kind, self.location)))

    def to_json(self) -> bytes:
        return json.dumps(asdict(self) | {"severity": self.severity}).encode()
