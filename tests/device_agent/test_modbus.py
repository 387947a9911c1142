"""Against pymodbus's own server, on loopback and on a pair of ptys."""

import asyncio
import logging
import os
import select
import threading
import tty
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

HOLDING = [215, 0xFFF6, 0x41AC, 0x0000, 0x0000, 0x41AC, 0xAC41, 0x0000, 0x0001, 0x0002, 0x7FC0, 0x0000]
INPUT = [7]


@contextmanager
def null_modem():
    """Two ports, each of which reads what the other writes."""
    (first, one), (second, other), stopping = os.openpty(), os.openpty(), threading.Event()

    def relay():
        while not stopping.is_set():
            for end in select.select([first, second], [], [], 0.02)[0]:
                os.write(first + second - end, os.read(end, 4096))

    tty.setraw(one), tty.setraw(other)
    (thread := threading.Thread(target=relay)).start()
    yield os.ttyname(one), os.ttyname(other)
    stopping.set()
    thread.join()
    for end in (first, one, second, other):
        os.close(end)


@pytest.fixture(params=["tcp", "rtu"])
def device(request):
    made = SimpleNamespace(delays={}, connections=0)

    async def asked(function, start, address, *rest):
        await asyncio.sleep(made.delays.get(address, 0))

    def count(is_new):
        made.connections += is_new

    async def start(port):
        bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
        registers = [[SimData(0, values=each, datatype=DataType.REGISTERS)] for each in (HOLDING, INPUT)]
        unit = SimDevice(1, simdata=(*bits, *registers), action=asked)
        if request.param == "rtu":
            server = ModbusSerialServer(unit, port=port, baudrate=115200, trace_connect=count)
        else:
            server = ModbusTcpServer(unit, address=("127.0.0.1", 0), trace_connect=count)
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever)).start()
    with null_modem() as (its_port, our_port):
        server = asyncio.run_coroutine_threadsafe(start(its_port), loop).result(10)
        made.stop = lambda: asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
        if request.param == "rtu":
            made.keys = {"port": our_port, "baud": 115200}
        else:
            made.keys = {"host": "127.0.0.1", "tcp_port": server.transport.sockets[0].getsockname()[1]}
        yield made
        made.stop()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


@pytest.fixture
def register(device, tap):
    return lambda number, **keys: tap("modbus", register=number, **{"every": 0.05, "timeout": 5, **device.keys, **keys})


def test_types_orders_and_scales_share_one_connection(device, register):
    cases = [
        (register(0, scale=0.1, offset=-1.5), 20),
        (register(1), 65526),
        (register(1, type="int16"), -10),
        (register(2, type="float32"), 21.5),
        (register(4, type="float32", word_order="little"), 21.5),
        (register(6, type="float32", byte_order="little"), 21.5),
        (register(8, type="uint32"), 65538),
        (register(0, kind="input"), 7),
    ]
    for reading, value in cases:
        assert set(reading.until_count(2).values) == {value}
    assert device.connections == 1


@pytest.mark.parametrize(
    ("number", "keys", "problem"),
    [(900, {}, "no such register"), (10, {"type": "float32"}, "no reading"), (1, {"missing": [65526]}, "no reading")],
)
def test_an_exception_reply_or_no_number_is_a_gap_of_its_own_stream(register, number, keys, problem):
    bad, good = register(number, **keys), register(0)
    assert (bad.until(lambda: bad.gaps > 1 and problem in bad.problem).values, good.until_count(2).values[0]) == (
        [],
        215,
    )


def test_a_timeout_is_a_gap_and_its_late_reply_is_not_taken_for_anothers(device, register, caplog):
    caplog.set_level(logging.DEBUG)
    device.delays = {0: 0.45, 1: 0.25}
    slow, other = register(0, timeout=0.3), register(1)
    slow.until(lambda: "did not answer" in slow.problem and slow.gaps)
    assert (set(other.until_count(3).values), slow.values) == ({65526}, [])
    device.delays = {}
    assert slow.until_count(1).values[0] == 215
    assert not [record for record in caplog.records if record.name.startswith("pymodbus")]


def test_a_device_that_goes_away_gives_gaps(device, register):
    reading = register(0, timeout=0.3).until_count(1)
    device.stop()
    assert reading.until(lambda: reading.problem).until(lambda: reading.gaps).values[-1] == 215


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, "either `host`"),
        ({"host": "plc.invalid:502"}, "`tcp_port`"),
        ({"host": "plc.invalid", "type": "real"}, "float32"),
        ({"host": "plc.invalid", "register": 400001}, "holding register 0"),
        ({"host": "plc.invalid", "scale": 0}, "`scale`"),
        ({"port": "absent"}, "no serial port"),
    ],
)
def test_check_names_the_key_at_fault(refusal, keys, said):
    assert said in refusal("modbus", **{"register": 0, **keys})
