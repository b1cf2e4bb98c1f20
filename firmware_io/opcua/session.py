"""One session with a server, behind blocking calls that raise LinkError."""

import asyncio
import logging
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies, uacrypto
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from firmware_io.commands import LinkError
from firmware_io.connection import Variable
from firmware_io.device_table import DeviceTable
from firmware_io.errors import InputError
from firmware_io.opcua.rows import Change, Publication
from firmware_io.protocols.opcua import NODE_ID, OpcUaSettings
from firmware_io.text import read_text

# We report failures ourselves, and a server that is down must not flood the journal.
logging.getLogger("asyncua").addHandler(logging.NullHandler())
logging.getLogger("asyncua").propagate = False

Result = TypeVar("Result")

LEAST_TIME_OUT_S = 2.0  # a small controller takes this long over a key exchange
SESSION_S = 30.0  # after which the server frees a session that we have lost
QUEUE_S = 10.0
MOST_BROWSED = 5000
_OVERFLOW = 0x480  # in a status code: info type "data value", and its overflow bit
_EPOCH = datetime(2020, 1, 1, tzinfo=UTC)  # near enough for a float to keep microseconds
_NO_TIME = datetime(1602, 1, 1, tzinfo=UTC)
_TRUST = "have the server trust opcua.certificate; check opcua.server_certificate and opcua.policy"
_LOGIN = "check opcua.user and its password"
_FIXES = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadSecurityChecksFailed": _TRUST,
    "BadCertificateUntrusted": _TRUST,
    "BadSecurityPolicyRejected": "check opcua.security and opcua.policy",
    "BadTooManySessions": "the server has no session to spare",
}


class NodeError(LinkError):
    """The session is well, but a node cannot be read."""


class Session:
    """It connects at the first use, and again after any failure. `serial` counts connections."""

    def __init__(self, device: DeviceTable, now: Callable[[], float]) -> None:
        self.serial = 0
        self.settings = device.options(OpcUaSettings)
        self._url, self._now = device.endpoint, now
        self._timeout_s = max(device.timeout_s, LEAST_TIME_OUT_S)
        self._client: Client | None = None
        self._namespaces: list[str] = []
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()
        self._ignores_ranges = False
        _Credentials(self.settings)  # a wrong file is an error of the config

    @property
    def is_open(self) -> bool:
        return self._client is not None

    def read_number(self, node: str) -> float:
        value, problem = _number(self._call(lambda client: self._read(client, node, None)))
        if problem:
            raise NodeError(f"{node}: {problem}")
        return value

    def read_array(self, node: str, start: int, count: int, length: int) -> list[Any]:
        """`count` elements from `start`, of an array of `length`."""
        span = f"{start}:{start + count - 1}" if count > 1 else str(start)
        wanted = None if self._ignores_ranges else span
        data = self._call(lambda client: self._read(client, node, wanted))
        if wanted and data.StatusCode and data.StatusCode.name == "BadIndexRangeInvalid":
            self._ignores_ranges = True
            return self.read_array(node, start, count, length)
        if problem := _status_problem(data):
            raise NodeError(f"{node}: {problem}")
        values = data.Value.Value if data.Value else None
        if isinstance(values, list) and len(values) >= length:  # the server sent all of it
            return values[start : start + count]
        if not isinstance(values, list) or len(values) != count:
            raise NodeError(f"{node} is not an array of {length}; check slots and slot_registers")
        return values

    def subscribe(
        self, nodes: Sequence[tuple[str, float]], inbox: deque[Publication | LinkError]
    ) -> dict[int, str]:
        """To nodes, each with its rate. Gives why any were turned down, by their place."""
        return self._call(lambda client: self._subscribe(client, nodes, inbox))

    def browse(self) -> list[Variable]:
        return self._call(self._browse, patience=30)

    def drop(self) -> None:
        with self._lock:
            self._drop()

    def close(self) -> None:
        with self._lock:
            self._drop()
            if self._loop and self._thread:
                asyncio.run_coroutine_threadsafe(_end_tasks(), self._loop).result()
                self._loop.call_soon_threadsafe(self._loop.stop)
                self._thread.join()
                self._loop.close()
            self._loop = self._thread = None

    def _call(
        self, job: Callable[[Client], Coroutine[Any, Any, Result]], patience: int = 2
    ) -> Result:
        with self._lock:
            try:
                if self._client is None:
                    self.serial += 1
                    self._run(self._connect(), 5)
                assert self._client
                return self._run(job(self._client), patience)
            except NodeError:
                raise
            except Exception as error:  # asyncua raises many kinds, the bare one included
                self._drop()
                raise LinkError(f"{self._url}: {self._explain(error)}") from error

    def _run(self, job: Coroutine[Any, Any, Result], time_outs: float) -> Result:
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            self._loop.set_exception_handler(lambda loop, context: None)
            self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
            self._thread.start()
        limited = asyncio.wait_for(job, time_outs * self._timeout_s)
        return asyncio.run_coroutine_threadsafe(limited, self._loop).result()

    def _drop(self) -> None:
        client, self._client = self._client, None
        if client and self._loop:
            with suppress(Exception):
                self._run(client.disconnect(), 0.5)
            asyncio.run_coroutine_threadsafe(_end_tasks(client), self._loop).result()

    def _explain(self, error: Exception) -> str:
        if isinstance(error, UaStatusCodeError):
            name = ua.StatusCode(ua.UInt32(error.code)).name
            return f"{name}: {_FIXES[name]}" if name in _FIXES else f"the server says {name}"
        if isinstance(error, OSError) and error.errno and error.errno > 0:
            return os.strerror(error.errno).lower()
        if "No matching endpoints" in str(error):
            return "the server does not offer this opcua.security with this opcua.policy"
        said = "no answer in time" if isinstance(error, TimeoutError) else str(error) or repr(error)
        is_handshake = self.settings.is_secure and not self._namespaces
        return f"{said}; {_TRUST}" if is_handshake and not isinstance(error, InputError) else said

    async def _connect(self) -> None:
        settings, secrets = self.settings, _Credentials(self.settings)
        self._client = client = Client(self._url, self._timeout_s, watchdog_intervall=SESSION_S / 3)
        self._namespaces = []
        client.name = client.description = "rotorwatch"
        client.application_uri, client.session_timeout = secrets.uri, round(1000 * SESSION_S)
        if settings.user:
            client.set_user(settings.user)
            client.set_password(secrets.password)
        if settings.is_secure:
            modes = ua.MessageSecurityMode
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{settings.policy}"),
                uacrypto.CertProperties(secrets.certificate, "der"),
                uacrypto.CertProperties(secrets.private_key, "der"),
                server_certificate=uacrypto.CertProperties(secrets.server_certificate, "der"),
                mode=modes.Sign if settings.security == "sign" else modes.SignAndEncrypt,
            )
        await client.connect()
        self._namespaces = await client.get_namespace_array()

    def _node_id(self, node: str) -> ua.NodeId:
        """A namespace's index may change when the server restarts, and its URI does not."""
        parts = NODE_ID.fullmatch(node)
        assert parts
        if parts["uri"] and parts["uri"] not in self._namespaces:
            raise NodeError(f"the server has no namespace {parts['uri']}")
        index = self._namespaces.index(parts["uri"]) if parts["uri"] else int(parts["index"] or 0)
        kind, name = parts["identifier"].split("=", 1)
        if kind == "s":
            return ua.NodeId(ua.String(name), ua.Int16(index))
        return ua.NodeId.from_string(f"ns={index};{kind}={name}")

    async def _read(self, client: Client, node: str, span: str | None) -> ua.DataValue:
        wanted = ua.ReadValueId(self._node_id(node), AttributeIds.Value, span)
        return (await client.uaclient.read(ua.ReadParameters(NodesToRead=[wanted])))[0]

    async def _subscribe(
        self,
        client: Client,
        nodes: Sequence[tuple[str, float]],
        inbox: deque[Publication | LinkError],
    ) -> dict[int, str]:
        expected: int | None = None

        def receive(result: ua.PublishResult) -> None:
            nonlocal expected
            message = result.NotificationMessage
            parts: list[Any] = message.NotificationData or []
            if any(isinstance(part, ua.StatusChangeNotification) for part in parts):
                inbox.append(LinkError(f"{self._url}: the subscription has ended"))
                return
            if expected is not None and message.SequenceNumber > expected:
                inbox.append(LinkError(f"{self._url}: a publication was lost"))
            if parts:
                expected = message.SequenceNumber + 1
            published_s = _seconds(message.PublishTime) or 0.0
            items = (item for part in parts for item in getattr(part, "MonitoredItems", None) or ())
            changes = [self._change(item, published_s) for item in items]
            inbox.append(Publication(self._now(), published_s, changes))

        publish_hz = self.settings.publish_hz
        subscription = await client.uaclient.create_subscription(
            ua.CreateSubscriptionParameters(
                RequestedPublishingInterval=1000 / publish_hz,
                RequestedLifetimeCount=max(round(SESSION_S * publish_hz), 3),
                RequestedMaxKeepAliveCount=1,
                PublishingEnabled=True,
            ),
            receive,
        )
        refused: dict[int, str] = {}
        requests = {}
        for place, (node, rate_hz) in enumerate(nodes):
            try:
                requests[place] = ua.MonitoredItemCreateRequest(
                    ua.ReadValueId(self._node_id(node), AttributeIds.Value),
                    ua.MonitoringMode.Reporting,
                    ua.MonitoringParameters(
                        ClientHandle=place,
                        SamplingInterval=1000 / rate_hz,
                        QueueSize=math.ceil(max(QUEUE_S, 2 / publish_hz) * rate_hz) + 1,
                        DiscardOldest=True,
                    ),
                )
            except NodeError as error:
                refused[place] = str(error)
        if requests:
            results = await client.uaclient.create_monitored_items(
                ua.CreateMonitoredItemsParameters(
                    subscription.SubscriptionId, ua.TimestampsToReturn.Both, [*requests.values()]
                )
            )
            for place, result in zip(requests, results, strict=True):
                if not result.StatusCode.is_good():
                    refused[place] = f"{nodes[place][0]} is {result.StatusCode.name}"
        return refused

    def _change(self, item: ua.MonitoredItemNotification, published_s: float) -> Change:
        data = item.Value
        source_s = _seconds(data.SourceTimestamp) if self.settings.time_stamps == "source" else None
        stamp_s = source_s or _seconds(data.ServerTimestamp) or published_s
        overflowed = bool(data.StatusCode and data.StatusCode.value & _OVERFLOW == _OVERFLOW)
        return Change(item.ClientHandle, stamp_s, *_number(data), overflowed)

    async def _browse(self, client: Client) -> list[Variable]:
        """The variables under Objects, without the server's own diagnostics."""
        found: list[tuple[str, ua.NodeId]] = []
        waiting, seen = deque([("", client.nodes.objects)]), {client.nodes.server.nodeid}
        while waiting and len(seen) < MOST_BROWSED:
            path, parent = waiting.popleft()
            for child in await parent.get_children_descriptions():
                node = child.NodeId
                if node in seen or node.NamespaceIndex == 0:
                    continue
                seen.add(node)
                name = f"{path}/{child.BrowseName.Name}"
                if child.NodeClass == ua.NodeClass.Variable:
                    found.append((name, node))
                waiting.append((name, client.get_node(node)))
        values: list[ua.DataValue] = []
        for start in range(0, len(found), 100):
            some = [node for _, node in found[start : start + 100]]
            values += await client.uaclient.read_attributes(some, AttributeIds.Value)
        return [
            Variable(path[1:], node.to_string(), _shown(value))
            for (path, node), value in zip(found, values, strict=True)
        ]


class _Credentials:
    """Read anew for each connection, so that a changed password needs no restart."""

    def __init__(self, settings: OpcUaSettings) -> None:
        self.uri = "urn:rotorwatch"
        self.password = _password(settings)
        if settings.is_secure:
            der = serialization.Encoding.DER
            own = _load("certificate", settings.certificate, _certificate)
            key = _load("private_key", settings.private_key, _private_key)
            if own.public_key() != key.public_key():
                raise InputError("opcua.private_key is not the key of opcua.certificate")
            self.certificate = own.public_bytes(der)
            self.private_key = key.private_bytes(
                der, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            )
            theirs = _load("server_certificate", settings.server_certificate, _certificate)
            self.server_certificate = theirs.public_bytes(der)
            with suppress(x509.ExtensionNotFound, IndexError):  # servers want the two to agree
                names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
                self.uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]


def _password(settings: OpcUaSettings) -> str:
    if settings.password_file:
        return read_text(settings.password_file).strip("\r\n")
    if settings.password_env and settings.password_env not in os.environ:
        raise InputError(f"opcua.password_env: {settings.password_env} is not in the environment")
    return os.environ[settings.password_env] if settings.password_env else ""


def _certificate(data: bytes) -> x509.Certificate:
    is_pem = b"-----BEGIN" in data
    return (x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate)(data)


def _private_key(data: bytes) -> Any:
    if b"-----BEGIN" in data:
        return serialization.load_pem_private_key(data, None)
    return serialization.load_der_private_key(data, None)


def _load(key: str, path: Path | None, parse: Callable[[bytes], Result]) -> Result:
    assert path
    try:
        return parse(path.read_bytes())
    except OSError as error:
        raise InputError(f"opcua.{key}: cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError):
        kind = "a private key without a passphrase" if key == "private_key" else "a certificate"
        raise InputError(f"opcua.{key}: {path} is not {kind}, in PEM or DER") from None


async def _end_tasks(client: Client | None = None) -> None:
    """A connection that broke leaves tasks behind, and the loop serves this session alone."""
    if client:
        with suppress(Exception):
            client.disconnect_socket()
    if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=1.0)


def _seconds(stamp: datetime | None) -> float | None:
    return (stamp - _EPOCH).total_seconds() if stamp and stamp > _NO_TIME else None


def _status_problem(data: ua.DataValue) -> str | None:
    """An uncertain value is as missing as a bad one."""
    if data.StatusCode is None or data.StatusCode.value >> 30 == 0:
        return None
    return f"its status is {ua.StatusCode(ua.UInt32(data.StatusCode.value & 0xFFFF0000)).name}"


def _number(data: ua.DataValue) -> tuple[float, str | None]:
    value = data.Value.Value if data.Value else None
    problem = _status_problem(data)
    if problem is None and isinstance(value, int | float):
        return float(value), None
    return math.nan, problem or f"it holds {_shown(data)}, not a number"


def _shown(data: ua.DataValue) -> str:
    value = data.Value.Value if data.Value else None
    if isinstance(value, list):
        return f"an array of {len(value)}"
    return _status_problem(data) or (
        f"{value:.6g}" if isinstance(value, float) else repr(value)[:40]
    )
