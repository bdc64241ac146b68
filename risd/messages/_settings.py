"""The `[csi]` and `[decisions]` tables of the configuration."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, StrictInt, model_validator

from risd.common import MAX_ANTENNAS, MAX_SUBCARRIERS, MAX_USERS, Number, Settings, SettingsPath
from risd.messages._keys import Keys
from risd.messages._wire import Encoding


def _check_endpoint(endpoint: str) -> str:
    tcp = re.fullmatch(r"tcp://[!-~]+:([0-9]{1,5})", endpoint)
    if (tcp and 0 < int(tcp[1]) < 2**16) or re.fullmatch(r"ipc://[^\0]+", endpoint):
        return endpoint
    raise ValueError(f"{endpoint!r} is not of the form tcp://HOST:PORT or ipc://PATH")


Endpoint = Annotated[str, AfterValidator(_check_endpoint)]


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach `endpoint`."""
    return bool(re.fullmatch(r"ipc://.*|tcp://(127(\.\d+){3}|localhost|lo|\[::1\]):\d+", endpoint))


class _SocketSettings(Settings):
    secret_key: SettingsPath | None = None
    authorized_keys: tuple[SettingsPath, ...] = ()

    def keys(self) -> Keys | None:
        return Keys.load(self.secret_key, self.authorized_keys)

    @model_validator(mode="after")
    def _check_key_files(self) -> Self:
        self.keys()
        return self


class GnuRadioSettings(Settings):
    """The layout of a GNU Radio ZMQ PUB Sink's vectors, which say nothing about themselves."""

    antennas: StrictInt = Field(ge=1, le=MAX_ANTENNAS)
    users: StrictInt = Field(ge=1, le=MAX_USERS)
    layout: tuple[Literal["G", "h_r", "cascade", "h_d"], ...]
    subcarriers: StrictInt | None = Field(default=None, ge=1, le=MAX_SUBCARRIERS)
    key: str = ""

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        reflected = sorted(link for link in self.layout if link != "h_d")
        if reflected not in (["G", "h_r"], ["cascade"]) or self.layout.count("h_d") > 1:
            raise ValueError('layout needs "G" and "h_r", or "cascade", and may add "h_d"')
        return self


class CsiSettings(_SocketSettings):
    endpoints: tuple[Endpoint, ...] = Field(
        default=("tcp://127.0.0.1:5556",), min_length=1, max_length=128
    )
    bind: StrictBool = False
    user_timeout_s: Number = Field(default=5, gt=0)
    reconnect_s: Number = Field(default=5, gt=0)
    max_age_ms: Number | None = Field(default=None, gt=0)
    max_message_mb: Number | None = Field(default=None, ge=0.01, le=4096)
    gnuradio: GnuRadioSettings | None = None

    def message_limit(self, elements: int) -> int:
        """Bytes. By default, enough for the most users and antennas in double precision."""
        if self.max_message_mb is not None:
            return int(self.max_message_mb * 2**20)
        numbers = elements * (MAX_USERS + MAX_ANTENNAS) + MAX_USERS * MAX_ANTENNAS
        return max(64 << 20, 16 * numbers + (1 << 20))

    @model_validator(mode="after")
    def _check_endpoints(self) -> Self:
        if len(set(self.endpoints)) != len(self.endpoints):
            raise ValueError("endpoints lists the same endpoint twice")
        if not self.bind and any(endpoint.startswith("tcp://*") for endpoint in self.endpoints):
            raise ValueError("endpoints has a * for a host, which needs bind = true")
        if not self.bind and len(self.authorized_keys) not in (0, 1, len(self.endpoints)):
            raise ValueError("authorized_keys needs one key for all endpoints, or one for each")
        return self


class DecisionSettings(_SocketSettings):
    endpoint: Endpoint = "tcp://127.0.0.1:5557"
    format: Encoding = "msgpack"
