"""An OPC UA server in front of the virtual PLC's registers, as a controller has one."""

import asyncio
import logging
import secrets
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self

import numpy as np
from asyncua import ua
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.attribute_ids import AttributeIds
from cryptography.x509.oid import ExtendedKeyUsageOID

from firmware_io.codec import Place, decode
from firmware_io.errors import InputError
from firmware_io.listening import listen
from sim_harness.serving import layout as at
from sim_harness.serving.layout import Tables
from sim_harness.serving.registers import PlcRegisters

logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # a client that it turns away is no error

NAMESPACE, USER = "urn:rotorwatch:virtual-turbine", "monitor"
SCAN_S = 0.05
_INDEX = ua.Int16(2)


def _node(name: str) -> ua.NodeId:
    return ua.NodeId(ua.String(name), _INDEX)


class _OneUser(UserManager):
    def __init__(self, password: str) -> None:
        self._password = password

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        return User(role=UserRole.User) if (username, password) == (USER, self._password) else None


class _RingReads(AttributeService):
    """Serves the counter and ranges of the ring from the registers; asyncua knows no ranges."""

    registers: PlcRegisters
    on_master: Callable[[], None]

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self.on_master()
        usual = super().read(params)
        return [
            self._own(each) or value for each, value in zip(params.NodesToRead, usual, strict=True)
        ]

    def _own(self, wanted: ua.ReadValueId) -> ua.DataValue | None:
        layout = self.registers.layout
        if wanted.AttributeId != AttributeIds.Value:
            return None
        if wanted.NodeId == _node("Ring.Counter"):
            data = self.registers.read("input", at.COUNTER, 2)
            count = int(decode(data, Place(0, "uint32", layout.byte_order))[0])
            return ua.DataValue(ua.Variant(count, ua.VariantType.UInt32))
        if wanted.NodeId != _node("Ring.Slots"):
            return None
        length = layout.slots * layout.slot_registers
        ends = [int(end) for end in (wanted.IndexRange or f"0:{length - 1}").split(":")]
        if ends[0] >= length:
            return ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(0x80370000)))  # no data there
        data = self.registers.read("input", at.RING + ends[0], min(ends[-1] + 1, length) - ends[0])
        return ua.DataValue(ua.Variant(np.frombuffer(data, ">u2").tolist(), ua.VariantType.UInt16))


class OpcUaFront:
    """With a folder for `keys`, it makes certificates and a password there, and demands them."""

    def __init__(
        self, registers: PlcRegisters, ring: bool, keys: Path | None, on_master: Callable[[], None]
    ) -> None:
        self.url = ""
        self.is_down = False
        self.outages = 0  # so that even the shortest one ends every session
        self._registers, self._layout = registers, registers.layout
        self._ring, self._keys, self._on_master = ring, keys, on_master
        self._next = 0
        self._first_stamp: datetime | None = None
        self._is_over = False

    @contextmanager
    def serving(self, host: str, port: int) -> Iterator[Self]:
        with listen(host, port) as trial:  # for its error message, and for a port that stays
            port = trial.getsockname()[1]
        self.url = f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}"
        ready: Future[None] = Future()
        thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        thread.start()
        try:
            ready.result()
            yield self
        finally:
            self._is_over = True
            thread.join()

    def device_table(self) -> Tables:
        mapped = self._layout.plc_table(polled=not self._ring)
        table: Tables = {"protocol": "opcua", "url": self.url, "rate_hz": mapped["rate_hz"]}
        if self._keys:
            files = {
                "certificate": "client.der",
                "private_key": "client.pem",
                "server_certificate": "server.der",
                "password_file": "password",
            }
            table["opcua"] = {"user": USER} | {k: str(self._keys / v) for k, v in files.items()}
        if self._ring:
            shape = {key: mapped["ring"][key] for key in ("slots", "slot_registers", "poll_hz")}
            return table | {
                "byte_order": mapped["byte_order"],
                "counter": {"node": _node("Ring.Counter").to_string(), "type": "uint32"},
                "ring": {"node": _node("Ring.Slots").to_string()} | shape,
                "signals": mapped["signals"],
            }
        table["signals"] = {
            name: {"node": _node(f"Turbine.{name}").to_string()}
            | {key: signal[key] for key in ("unit", "rate_hz") if key in signal}
            for name, signal in mapped["signals"].items()
        }
        return table

    async def _serve(self, ready: Future[None]) -> None:
        try:
            server = await self._build()
            await server.start()
        except Exception as error:
            ready.set_exception(InputError(f"cannot serve OPC UA at {self.url}: {error}"))
            return
        ready.set_result(None)
        assert server.bserver
        outages = 0
        while not self._is_over:
            if outages != self.outages or self.is_down:
                outages = self.outages
                await server.bserver.stop()
                await asyncio.sleep(SCAN_S)
                while self.is_down and not self._is_over:
                    await asyncio.sleep(SCAN_S)
                await server.bserver.start()
            await self._publish(server)
            await asyncio.sleep(SCAN_S)
        with suppress(Exception):
            await server.stop()

    async def _build(self) -> Server:
        password = secrets.token_urlsafe()
        server = Server(user_manager=_OneUser(password) if self._keys else None)
        await server.init()
        server.disable_clock()
        server.set_endpoint(self.url)
        await server.set_application_uri("urn:rotorwatch:server")
        await server.register_namespace(NAMESPACE)
        reads = _RingReads(server.iserver.aspace)
        reads.registers, reads.on_master = self._registers, self._on_master
        server.iserver.attribute_service = reads
        if self._keys:
            await _secure(server, self._keys, password)
        else:
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        turbine = await server.nodes.objects.add_object(_node("Turbine"), "2:Turbine")
        for name in self._layout.signals:
            label = ua.QualifiedName(name, _INDEX)
            await turbine.add_variable(_node(f"Turbine.{name}"), label, float("nan"))
        ring = await server.nodes.objects.add_object(_node("Ring"), "2:Ring")
        await ring.add_variable(_node("Ring.Counter"), "2:Counter", 0, ua.VariantType.UInt32)
        await ring.add_variable(_node("Ring.Slots"), "2:Slots", [0], ua.VariantType.UInt16)
        return server

    async def _publish(self, server: Server) -> None:
        """Each new sample with its own time stamp. Beside a ring, only the newest."""
        layout, written = self._layout, self._registers.written
        step = timedelta(seconds=1 / layout.rate_hz)
        now = datetime.now(UTC)
        if self._first_stamp is None or abs(now - self._first_stamp - written * step).seconds >= 1:
            self._first_stamp = now - written * step  # the PLC has restarted or stood still
        kept = 1 if self._ring else layout.slots // 2
        first = max(self._next if self._next <= written else 0, written - kept)
        self._next = written
        for number in range(first, written):
            data = self._registers.slot(number)[4:]
            values = decode(data, Place(0, layout.value_type, layout.byte_order)).tolist()
            stamps: Tables = {
                "SourceTimestamp": self._first_stamp + number * step,
                "ServerTimestamp": now,
            }
            for name, value in zip(layout.signals, values, strict=True):
                fresh = ua.DataValue(ua.Variant(value), **stamps)
                await server.write_attribute_value(_node(f"Turbine.{name}"), fresh)


async def _secure(server: Server, folder: Path, password: str) -> None:
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    for side in ("server", "client"):
        key, certificate = folder / f"{side}.pem", folder / f"{side}.der"
        uri = f"urn:rotorwatch:{side}"
        await cert_gen.setup_self_signed_certificate(key, certificate, uri, "localhost", uses, {})
    (folder / "password").write_text(password + "\n", "utf-8")
    await server.load_certificate(folder / "server.der")
    await server.load_private_key(folder / "server.pem")
    kinds = ua.SecurityPolicyType
    server.set_security_policy([kinds.Basic256Sha256_SignAndEncrypt, kinds.Basic256Sha256_Sign])
    server.set_identity_tokens([ua.UserNameIdentityToken])
