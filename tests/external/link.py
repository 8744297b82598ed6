"""A mobile link in front of a loopback server: it counts, and dies without a word."""

import socket
import threading
from contextlib import suppress


class Link:
    def __init__(self, server_port):
        self.server_port, self.sockets = server_port, []
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        # A connection dies once this many bytes have gone up it, or before these words do.
        self.dies_after = self.dies_at = None
        # Whether the box, and only the box, is told of that.
        self.hangs_up = False
        self.up, self.down = bytearray(), bytearray()
        self.connections = self.deaths = 0

    def __enter__(self):
        threading.Thread(target=self.accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for end in [self.listener, *self.sockets]:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def reset_counts(self):
        self.up.clear()
        self.down.clear()
        self.connections = 0

    @property
    def bytes(self):
        return len(self.up) + len(self.down)

    @property
    def replies(self):
        """How often PostgreSQL has said that it is ready for more."""
        return self.down.count(b"Z\0\0\0\x05")

    def accept(self):
        with suppress(OSError):
            while True:
                box = self.listener.accept()[0]
                server = socket.create_connection(("127.0.0.1", self.server_port))
                self.sockets += [box, server]
                self.connections += 1
                answers = threading.Thread(target=self.carry_down, args=(server, box), daemon=True)
                answers.start()
                way = (box, server, answers)
                threading.Thread(target=self.carry_up, args=way, daemon=True).start()

    def carry_up(self, box, server, answers):
        room = self.dies_after or float("inf")
        with suppress(OSError):
            while piece := box.recv(1 << 16):
                if self.dies_at and self.dies_at in piece:
                    room = 0
                self.up += piece
                server.sendall(piece[: min(room, len(piece))])
                if len(piece) > room:
                    self.deaths += 1
                    if self.hangs_up:
                        box.shutdown(socket.SHUT_RDWR)
                    self.stuck = (piece[room:], box, server, answers)
                    return
                room -= len(piece)
            server.shutdown(socket.SHUT_WR)

    def carry_down(self, server, box):
        with suppress(OSError):
            while piece := server.recv(1 << 16):
                self.down += piece
                with suppress(OSError):
                    box.sendall(piece)

    def revive(self):
        """Delivers all that the last dead connection held back, and returns the server's answer."""
        rest, box, server, answers = self.stuck
        self.reset_counts()
        with box.makefile("rb") as later:
            server.sendall(rest + later.read())
        server.shutdown(socket.SHUT_WR)
        answers.join()
        return bytes(self.down)
