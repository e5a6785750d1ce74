"""The controller link, through a relay that imposes 115200 baud and 16 ms on each reply."""

import socket
import time
from contextlib import closing

import tmactl
from helpers import config
from tmactl.controller.images import table_image
from tmactl.emulator.server import Server, receive
from tmactl.procedures.rig import start_mock

BYTE_S = 10 / 115_200
LATENCY_S = 0.016


class SlowLink:
    def __init__(self, controller):
        self.controller, self.replies = controller, 0
        self.server = Server(0, self.serve)

    def serve(self, connection: socket.socket):
        while data := receive(connection):
            reply = self.controller.receive(data)
            count = reply.count(b"\xc0") // 2
            self.replies += count
            time.sleep((len(data) + len(reply)) * BYTE_S + count * LATENCY_S)
            connection.sendall(reply)

    def cost(self, work):
        """The exchanges and the seconds that `work` takes."""
        self.replies, start = 0, time.perf_counter()
        work()
        return self.replies, time.perf_counter() - start


def figures():
    sweep = {"start_deg": 58.5, "stop_deg": 121.5, "step_deg": 1}
    settings = config(codebook={"scans": {"sweep": sweep}})
    mock = start_mock(settings)
    link = SlowLink(mock.controller)
    port = f"socket://127.0.0.1:{link.server.port}"
    with closing(tmactl.Bench.open(settings.replace(controller={"port": port}))) as bench:
        tables = bench.load()  # compiles, which is not the link's time
        mock.controller.reset()
        wire_s = BYTE_S * sum(len(table_image(table).pack()) for table in tables.values())
        _, load_s = link.cost(bench.load)
        measured = f"{load_s:.2f} s, {load_s / wire_s:.2f} x the tables' {wire_s:.2f} s"
        yield f"load {len(tables)} beams", measured, "2 x", load_s <= 2 * wire_s
        name, table = next(iter(tables.items()))
        for what, work, most in (
            ("change between loaded beams", lambda: bench.select(name), 1),
            ("verified upload and activation", lambda: bench.upload(table), 3),
        ):
            exchanges, time_s = link.cost(work)
            yield (
                what,
                f"{exchanges} exchange(s), {1000 * time_s:.0f} ms",
                f"{most} exchange(s)",
                exchanges <= most,
            )
    link.server.stop()
    mock.stop()
