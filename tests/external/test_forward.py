"""[[forward]] against Mosquitto, and against Python's own HTTPS server."""

import json
import shutil
import signal
import socket
import ssl
import subprocess
import threading
from contextlib import suppress
from datetime import timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from sandbox import START, drive, free_port, wait_until

MOSQUITTO = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
PASSWORD = "hunter 2/#ü"


def call(box, *command):
    subprocess.run(command, cwd=box.folder, check=True, capture_output=True)


def issue_certificates(box):
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    call(box, *f"{request} -subj /CN=authority -keyout ca.key -out ca.crt".split())
    for name in ["server", "client"]:
        command = f"""{request} -subj /CN={name} -CA ca.crt -CAkey ca.key
            -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE
            -keyout {name}.key -out {name}.crt"""
        call(box, *command.split())


def add_zone(box, name):
    """Across the way of `drive`, from its second 100 to 200."""
    ring = [[6.9, 45.009], [7.1, 45.009], [7.1, 45.018], [6.9, 45.018], [6.9, 45.009]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    zone = {"type": "Feature", "properties": {"name": name}, "geometry": geometry}
    box.run("import", "-", text=json.dumps(zone))


def configure(box, *targets):
    text = "".join(f"[[forward]]\n{target}\n" for target in targets)
    (box.folder / "trackbox.toml").write_text(text)


def wait_for_problem(box, text):
    wait_until(lambda: text in (box.status()["forward"][0]["problem"] or ""))


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Broker:
    """With a plain port and one for TLS, and a subscriber to everything."""

    def __init__(self, box, limits=""):
        self.box, self.port, self.tls_port = box, free_port(), free_port()
        issue_certificates(box)
        call(box, "mosquitto_passwd", "-b", "-c", "users", "box", PASSWORD)
        call(box, "mosquitto_passwd", "-b", "users", "reader", "reader")
        (box.folder / "password").write_text(PASSWORD + "\r\n")
        (box.folder / "broker.conf").write_text(
            "user root\npassword_file users\nacl_file rights\nlog_dest file broker.log\n"
            "max_packet_size 500\n"
            f"listener {self.port} 127.0.0.1\n{limits}\nlistener {self.tls_port} 127.0.0.1\n"
            "cafile ca.crt\ncertfile server.crt\nkeyfile server.key\nrequire_certificate true\n"
        )
        self.allow("#")
        self.process = box.spawn(MOSQUITTO, "-c", "broker.conf")
        wait_until(lambda: is_listening(self.tls_port))
        # A retained message shows when the subscription stands.
        login = ["-h", "127.0.0.1", "-p", str(self.port), "-u", "reader", "-P", "reader"]
        login += ["-V", "5"]
        call(box, "mosquitto_pub", *login, "-r", "-t", "ready", "-m", "0")
        self.subscribe = ["mosquitto_sub", *login, "-q", "1", "-F", "%j", "-t"]
        with open(box.folder / "heard", "w") as heard:
            box.spawn(*self.subscribe, "#", stdout=heard)
        wait_until((box.folder / "heard").read_text)

    def allow(self, topic):
        rights = f"user reader\ntopic readwrite #\nuser box\ntopic write {topic}\n"
        (self.box.folder / "rights").write_text(rights)

    def heard(self):
        lines = (self.box.folder / "heard").read_text().split("\n")[1:-1]
        return [(line["topic"], json.loads(line["payload"])) for line in map(json.loads, lines)]


class Cutter:
    """Passes connections on, and cuts each in place of the broker's fourth answer."""

    def __init__(self, port):
        self.server, self.cuts = socket.create_server(("127.0.0.1", 0)), 0
        self.port = self.server.getsockname()[1]
        threading.Thread(target=self.serve, args=[port], daemon=True).start()

    def serve(self, port):
        while True:
            near, far = self.server.accept()[0], socket.create_connection(("127.0.0.1", port))
            with near, far, suppress(OSError):
                for _ in range(3):
                    far.sendall(near.recv(4096))
                    near.sendall(far.recv(4096))
                far.sendall(near.recv(4096))
                self.cuts += bool(far.recv(4096))


@pytest.fixture
def broker(box):
    return Broker(box)


def test_positions_arrive_as_owntracks_in_order_through_cuts(box, broker):
    cutter = Cutter(broker.port)
    url = f"mqtt://box@127.0.0.1:{cutter.port}"
    configure(box, f"url = '{url}'\nsend = 'positions'\npassword_file = 'password'")
    box.live_feed("--vehicle", "van/+#1").sendall(drive(0, 200).encode())
    wait_until(lambda: box.status()["forward"][0]["sent"] == 7)
    wait_until(lambda: len(broker.heard()) == 10)

    start = int(START.replace(tzinfo=timezone.utc).timestamp())
    seconds = [location["tst"] - start for _, location in broker.heard()]
    # A message whose receipt was cut off comes again, and nothing overtakes it.
    assert (seconds, cutter.cuts) == ([0, 30, 60, 60, 90, 120, 120, 150, 180, 180], 3)
    topic, first = broker.heard()[0]
    assert topic == "owntracks/trackbox/van%2F%2B%231"
    assert first == {
        **{"_type": "location", "tid": "n1", "tst": start, "lat": 45.0, "lon": 7.0},
        **{"acc": 5, "alt": 250, "vel": 36, "cog": 0},
    }
    late = subprocess.check_output([*broker.subscribe, "owntracks/+/+", "-C", "1"], timeout=60)
    assert json.loads(json.loads(late)["payload"])["tst"] == start + 180


def test_events_wait_for_the_right_password_and_the_right_to_publish(box, broker):
    add_zone(box, "Yard #1/Süd")
    broker.allow("elsewhere")
    broker.process.send_signal(signal.SIGHUP)
    (box.folder / "password").write_text("wrong")
    configure(
        box,
        f"url = 'mqtts://box@localhost:{broker.tls_port}'\ntopic = 'fleet/{{zone}}/{{kind}}'\n"
        "password_file = 'password'\nca_file = 'ca.crt'\n"
        "cert_file = 'client.crt'\nkey_file = 'client.key'",
    )
    box.live_feed().sendall(drive(0, 300).encode())
    wait_for_problem(box, "check the user and the password")
    (box.folder / "password").write_text(PASSWORD)
    wait_for_problem(box, "let this user publish")
    assert box.status()["forward"][0]["backlog"] == 2

    broker.allow("fleet/#")
    broker.process.send_signal(signal.SIGHUP)
    wait_until(lambda: len(broker.heard()) == 2)
    assert [(topic, event["properties"]["zone"]) for topic, event in broker.heard()] == [
        ("fleet/Yard %231%2FSüd/zone_entry", "Yard #1/Süd"),
        ("fleet/Yard %231%2FSüd/zone_exit", "Yard #1/Süd"),
    ]


def test_an_event_that_is_too_large_for_the_broker_is_skipped_and_blocks_nothing(box, broker):
    for name in ["A" * 250, "Yard"]:
        add_zone(box, name)
    configure(box, f"url = 'mqtt://box@127.0.0.1:{broker.port}'\npassword_file = 'password'")
    box.live_feed().sendall(drive(0, 300).encode())
    wait_until(lambda: [box.status()["forward"][0][key] for key in ["sent", "skipped"]] == [2, 2])
    wait_until(lambda: len(broker.heard()) == 2)
    heard = {(topic, event["properties"]["zone"]) for topic, event in broker.heard()}
    assert heard == {("trackbox/default/events", "Yard")}


def test_a_brokers_keep_alive_and_highest_qos_are_obeyed(box):
    broker = Broker(box, "max_qos 0\nmax_keepalive 10\nlog_type all")
    url = f"mqtt://box@127.0.0.1:{broker.port}"
    configure(box, f"url = '{url}'\nsend = 'positions'\npassword_file = 'password'")
    log = box.folder / "broker.log"
    feed = box.live_feed()
    feed.sendall(drive(0, 20).encode())
    # The first ping confirms the position, and the second keeps the connection.
    wait_until(lambda: log.read_text().count("PINGREQ from trackbox") >= 2)
    feed.sendall(drive(20, 50).encode())
    wait_until(lambda: len(broker.heard()) == 2)
    assert log.read_text().count(" as trackbox") == 1


def test_a_webhook_gets_nothing_until_its_authority_is_named(box):
    issue_certificates(box)
    add_zone(box, "Yard")
    calls = []

    class Hook(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            calls.append((self.client_address, self.path, self.headers["Authorization"], body))
            self.send_response(204)
            self.end_headers()

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(box.folder / "server.crt", box.folder / "server.key")
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"url = 'https://box:${{PW}}@localhost:{server.server_port}/in/${{KEY}}'"
        configure(box, url)
        box.live_feed(env={"PW": "a/b@c", "KEY": "k 1"}).sendall(drive(0, 300).encode())
        wait_for_problem(box, "authority that is not trusted (hint: name the file")
        assert calls == []

        configure(box, f"{url}\nca_file = 'ca.crt'")
        wait_until(lambda: len(calls) == 2)
        server.shutdown()
    assert {call[:3] for call in calls} == {(calls[0][0], "/in/k%201", "Basic Ym94OmEvYkBj")}
    (box.folder / "alert.json").write_text(json.dumps(calls[0][3]))
    read = subprocess.check_output(["ogrinfo", "-al", "-q", box.folder / "alert.json"], text=True)
    assert "kind (String) = zone_entry" in read and "POINT (7.0" in read
