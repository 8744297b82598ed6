"""A PostgreSQL server of the tests' own, on loopback, with TLS from a made-up authority."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from sandbox import free_port

PASSWORD = "hunter2"


class Postgres:
    def __init__(self):
        self.folder, self.port, self.databases = Path(tempfile.mkdtemp()), free_port(), 0
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        # The server refuses to run as root.
        self.owner = {"user": "postgres"} if os.geteuid() == 0 else {}
        if self.owner:
            shutil.chown(self.folder, "postgres")
        self.authority = self.folder / "ca.crt"

    def __enter__(self):
        self.call(
            self.programs / "initdb",
            "data",
            "-U",
            "postgres",
            "--auth-local=trust",
            "--auth-host=scram-sha-256",
            "-E",
            "UTF8",
        )
        certificate = "openssl req -x509 -newkey rsa:2048 -nodes -days 2"
        self.call(*f"{certificate} -subj /CN=authority -keyout ca.key -out ca.crt".split())
        self.call(
            *f"""{certificate} -subj /CN=localhost -CA ca.crt -CAkey ca.key
            -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE
            -keyout data/server.key -out data/server.crt""".split()
        )
        self.start()
        self.sql("postgres", f"CREATE ROLE owner LOGIN PASSWORD '{PASSWORD}'")
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)

    def call(self, *command):
        ended = subprocess.run(
            command, cwd=self.folder, text=True, capture_output=True, **self.owner
        )
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -c ssl=on"
        self.call(self.programs / "pg_ctl", "-D", "data", "-l", "log", "-o", options, "start")

    def crash(self):
        self.call(self.programs / "pg_ctl", "-D", "data", "-m", "immediate", "stop")

    def sql(self, database, sql):
        options = f"-XAtq -v ON_ERROR_STOP=1 -U postgres -h {self.folder} -p {self.port}".split()
        return self.call(self.programs / "psql", *options, database, "-c", sql).strip()

    def create(self, with_postgis=True):
        self.databases += 1
        name = f"fleet{self.databases}"
        self.sql("postgres", f"CREATE DATABASE {name} OWNER owner")
        if with_postgis:
            self.sql(name, "CREATE EXTENSION postgis")
        return name

    def url(self, database, query="", user="owner", host="localhost"):
        return f"postgres://{user}@{host}:{self.port}/{database}{query}"
