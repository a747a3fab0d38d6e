"""The operator commands' side of the JSON API."""

import http.client
import json
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from structwatch.adapters.errors import InputError
from structwatch.adapters.network import NetworkError, host_and_port

# Accepting a baseline waits for the monitor, which may be compiling.
_TIMEOUT_S = 120.0
_LOOPBACK_FOR_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class NoDaemonError(NetworkError):
    """Nothing listens at the configured address."""


@dataclass(frozen=True)
class ApiClient:
    host: str
    port: int
    token: str = field(default="", repr=False)

    def read(self, route: str) -> dict[str, Any]:
        return self._request("GET", route, None, {})

    def post(self, route: str, **fields: object) -> dict[str, Any]:
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        return self._request("POST", route, json.dumps(fields), headers)

    def _request(
        self, method: str, route: str, body: str | None, headers: dict[str, str]
    ) -> dict[str, Any]:
        host = _LOOPBACK_FOR_WILDCARD.get(self.host, self.host)
        address = host_and_port(host, self.port)
        try:
            # Unlike urllib, this hands the token to no proxy and follows no redirect.
            with closing(http.client.HTTPConnection(host, self.port, _TIMEOUT_S)) as connection:
                connection.request(method, f"/api/v1/{route}", body, headers)
                response = connection.getresponse()
                answer: dict[str, Any] = json.load(response)
                problem = answer["error"] if response.status != 200 else None
        except ConnectionRefusedError as error:
            raise NoDaemonError(f"no daemon answers at {address}; is it running?") from error
        except OSError as error:
            raise NetworkError(f"cannot reach the daemon at {address}: {error}") from error
        except (ValueError, LookupError, TypeError, http.client.HTTPException) as error:
            raise NetworkError(f"what answers at {address} is not structwatch's API") from error
        if problem:
            raise (InputError if response.status < 500 else NetworkError)(problem)
        return answer
