"""What the server's tests need around it: fixes, a browser, a tile server and a reverse proxy."""

import base64
import csv
import os
import re
import shutil
import struct
import subprocess
import threading
import zlib
from contextlib import contextmanager, suppress
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from sandbox import PROJECT, TRACKBOX, free_port, is_listening, wait_until
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

TOKEN = "a-token-for-the-tests"
MARKUP = "<img src=x onerror=alert(1)>&\"'"
SCREENSHOTS = PROJECT / "target/screenshots"
SIZES = {"desktop": (1360, 850, 1), "phone": (390, 780, 2)}
TILE_COLOUR = (214, 232, 196)


def fixes(vehicle, start, minutes, lat, lon=7, mps=0):
    """Rows for `import_fixes`, 20 s apart, of a vehicle that stands or drives north."""
    for second in range(0, minutes * 60 + 1, 20):
        time = start + timedelta(seconds=second)
        yield [vehicle, f"{time:%FT%T}Z", f"{lat + second * mps / 111_132:.6f}", lon, mps]


def import_fixes(box, *parts):
    with open(box.folder / "fixes.csv", "w", newline="") as file:
        header = ["vehicle", "time", "lat", "lon", "speed_mps"]
        csv.writer(file).writerows([header, *(row for part in parts for row in part)])
    box.run("import", "fixes.csv")


def wait_for_port(port):
    wait_until(lambda: is_listening(port))


def serve(box, *arguments, tiles="off", command=("serve",), has_token=False, env=None):
    """Starts a server on the sandbox's file, and returns its address."""
    port = free_port()
    if has_token:
        (box.folder / "token").write_text(TOKEN)
        arguments += ("--token-file", "token")
    arguments = ("--listen", str(port), "--tiles", tiles, *arguments)
    box.spawn(TRACKBOX, *command, *arguments, env=env or {})
    wait_for_port(port)
    return f"http://127.0.0.1:{port}/"


def proxy(box, url):
    """Starts nginx as docs/serve.md sets it up, and returns its address and its certificate."""
    location = re.search(r"```nginx\n(.*?)```", (PROJECT / "docs/serve.md").read_text(), re.S)[1]
    port, folder = free_port(), box.folder
    key = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    names = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
    assert box.spawn("openssl", *key.split(), *names.split(), stderr=subprocess.DEVNULL).wait() == 0
    spools = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; error_log stderr;
        events {{}}
        http {{
            access_log off;
            {" ".join(f"{name}_temp_path {folder};" for name in spools)}
            server {{
                listen 127.0.0.1:{port} ssl;
                ssl_certificate cert.pem;
                ssl_certificate_key key.pem;
                {location.replace("http://127.0.0.1:8080/", url)}
            }}
        }}""")
    nginx = shutil.which("nginx") or "/usr/sbin/nginx"
    box.spawn(nginx, "-e", "stderr", "-p", folder, "-c", folder / "nginx.conf")
    wait_for_port(port)
    return f"https://127.0.0.1:{port}/vans/", folder / "cert.pem"


def tile_picture():
    """A green field between two white roads, as a PNG."""

    def chunk(content):
        length, checksum = (struct.pack(">I", n) for n in [len(content) - 4, zlib.crc32(content)])
        return length + content + checksum

    road, field = b"\xff" * 3 * 256, b"\xff" * 3 * 5 + bytes(TILE_COLOUR) * 251
    pixels = zlib.compress(b"".join(b"\0" + (road if y < 5 else field) for y in range(256)))
    header = struct.pack(">IIBBBBB", 256, 256, 8, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR" + header) + chunk(b"IDAT" + pixels) + chunk(b"IEND")


@contextmanager
def tile_server():
    """Gives the tiles' address, and the list of the paths that were asked for."""
    asked, picture = [], tile_picture()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "image/png")
            self.end_headers()
            with suppress(ConnectionError):
                self.wfile.write(picture)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png", asked
        server.shutdown()


class Browser(webdriver.Chrome):
    """Chromium, which can look up no name, and so reach nothing but this computer."""

    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        options.accept_insecure_certs = True
        options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
        for flag in [
            "--headless=new",
            "--disable-gpu",
            "--disable-quic",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--disable-component-update",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ] + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        super().__init__(service=Service(shutil.which("chromedriver")), options=options)

    def become(self, device, scheme):
        width, height, density = SIZES[device]
        metrics = {"width": width, "height": height, "deviceScaleFactor": density}
        metrics["mobile"] = device == "phone"
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def one(self, selector):
        wait_until(lambda: self.find_elements(By.CSS_SELECTOR, selector))
        return self.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((one) => one.innerText)"
        return self.execute_script(script, selector)

    def wait_for(self, text, selector="body"):
        wait_until(lambda: any(text in found for found in self.texts(selector)))

    def tap_map(self, x=0, y=0):
        """Clicks so many pixels right of and below the middle of the map."""
        self.wait_for_drawing()
        ActionChains(self).move_to_element_with_offset(self.one("#map"), x, y).click().perform()

    def wait_for_drawing(self):
        two_frames = "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        self.execute_async_script(two_frames)

    def printed(self, name):
        """Leaves the print as a PDF for a person to look at, and returns the text of each sheet."""
        answer = self.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})
        SCREENSHOTS.mkdir(exist_ok=True)
        file = SCREENSHOTS / f"{name}.pdf"
        file.write_bytes(base64.b64decode(answer["data"]))
        text = subprocess.check_output(["pdftotext", "-layout", file, "-"], text=True)
        return text.split("\f")[:-1]

    def spot(self, canvas, colour):
        """The middle of a canvas's pixels of this colour, or None if it has none."""
        script = """
            const [canvas, colour] = [document.getElementById(arguments[0]), arguments[1]];
            const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
            copy.drawImage(canvas, 0, 0);
            const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
            let [count, x, y] = [0, 0, 0];
            for (let at = 0; at < data.length; at += 4) {
                if (data[at + 3] < 250 || colour.some((part, n) => part !== data[at + n])) continue;
                [count, x, y] = [count + 1, x + (at / 4) % canvas.width, y + at / 4 / canvas.width];
            }
            return count ? [x, y].map((sum) => Math.round(sum / count / devicePixelRatio)) : null;
        """
        return self.execute_script(script, canvas, colour)

    def photograph(self, name):
        """Checks that nothing sticks out sideways, and leaves a picture for a person to look at."""
        self.wait_for_drawing()
        script = """return [document.documentElement, document.querySelector("main")]
            .map((part) => part.scrollWidth - part.clientWidth)"""
        assert self.execute_script(script) == [0, 0], name
        SCREENSHOTS.mkdir(exist_ok=True)
        self.save_screenshot(str(SCREENSHOTS / f"{name}.png"))


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()


def tab_to(browser, selector):
    for _ in range(60):
        press(browser, Keys.TAB)
        if browser.execute_script("return document.activeElement.matches(arguments[0])", selector):
            return
    raise AssertionError(f"Tab does not reach {selector}")
