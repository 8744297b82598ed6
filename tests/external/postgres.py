"""A PostgreSQL server of the tests' own, on loopback, with TLS from a made-up authority."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from sandbox import LAYERS, PROJECT, free_port

PASSWORD = "hunter2"
ENV = {"PGPASSWORD": PASSWORD}


def recipe(language, start):
    """The block of the manual that starts so."""
    pages = ["postgis", "from-server", "cluster", "reference/postgis"]
    manual = "".join((PROJECT / f"docs/{page}.md").read_text() for page in pages)
    blocks = re.findall(rf"```{language}\n(.*?)```", manual, re.S)
    return next(block for block in blocks if re.match(start, block, re.S))


class Postgres:
    authentication = "scram-sha-256"

    def __init__(self):
        self.folder, self.port, self.databases = Path(tempfile.mkdtemp()), free_port(), 0
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        if other := os.environ.get("TRACKBOX_POSTGRES"):
            self.programs = Path(other)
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
            f"--auth-host={self.authentication}",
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
        # libpq looks for certificates in the home folder, and fails if it may not read that.
        env = {**os.environ, "HOME": str(self.folder)}
        ended = subprocess.run(
            command, cwd=self.folder, env=env, text=True, capture_output=True, **self.owner
        )
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    def start(self, more=""):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -c ssl=on {more}"
        self.call(self.programs / "pg_ctl", "-D", "data", "-l", "log", "-o", options, "start")

    def crash(self):
        self.call(self.programs / "pg_ctl", "-D", "data", "-m", "immediate", "stop")

    @contextmanager
    def crashed(self):
        self.crash()
        try:
            yield
        finally:
            self.start()

    def psql(self, database):
        options = f"-XAtq -v ON_ERROR_STOP=1 -U postgres -h {self.folder} -p {self.port}".split()
        return [self.programs / "psql", *options, database]

    def sql(self, database, sql):
        return self.call(*self.psql(database), "-c", sql).strip()

    def create(self, with_postgis=True):
        self.databases += 1
        name = f"fleet{self.databases}"
        self.sql("postgres", f"CREATE DATABASE {name} OWNER owner")
        if with_postgis:
            self.sql(name, "CREATE EXTENSION postgis")
        return name

    def create_hosted(self, schema="extensions"):
        """A database with PostGIS in a schema that is not on the boxes' search path."""
        name = self.create(with_postgis=False)
        self.sql(
            name,
            f"""CREATE SCHEMA {schema}; CREATE EXTENSION postgis SCHEMA {schema};
            GRANT USAGE ON SCHEMA {schema} TO PUBLIC;
            ALTER ROLE postgres IN DATABASE {name} SET search_path = public, {schema}""",
        )
        return name

    def url(self, database, query="", user="owner", host="localhost", port=None):
        return f"postgres://{user}@{host}:{port or self.port}/{database}{query}"

    def count(self, database, what):
        return int(self.sql(database, f"SELECT count(*) FROM {what}"))

    def follow(self, database, start, without=""):
        """Runs SQL from the manual, `without` what matches that pattern."""
        sql = recipe("sql", start).replace("DATABASE fleet", f"DATABASE {database}")
        sql = re.sub(without, "", sql)
        self.sql(database, sql.replace("'…'", f"'{PASSWORD}'"))

    def partition_fixes(self, database, year=2100):
        """As the manual says, with `year` as the first that has a partition of its own."""
        sql = recipe("sql", "BEGIN;.ALTER TABLE fixes")
        sql = re.sub("202[78]", lambda found: str(int(found[0]) - 2027 + year), sql)
        if self.count(database, "pg_extension WHERE extname = 'citus'"):
            sql = sql.replace("-- Only on a cluster:", "")
        # Citus takes these statements only one at a time, which is how psql sends those of a file.
        (self.folder / "partition.sql").write_text(f"SET ROLE owner; {sql}")
        self.call(*self.psql(database), "-f", "partition.sql")

    def assert_mirrors(self, database, box):
        """Every value and every coordinate of the file is on the server, and no other row."""
        for layer in LAYERS[:-1]:
            sql = f"""SET timezone = 'UTC'; SELECT coalesce(json_agg(to_jsonb(t) - 'geom'
                || jsonb_build_object('wkb', encode(ST_AsBinary(geom, 'NDR'), 'hex'))), '[]')
                FROM {layer} t"""
            theirs = json.loads(self.sql(database, sql))
            names = [name for _, name, *_ in box.rows(f"PRAGMA table_info({layer})")]
            names = [name for name in names if all(name in row for row in theirs)]
            ours = box.rows(f"SELECT geom, {', '.join(names)} FROM {layer}")
            # After their headers, a SpatiaLite blob and WKB hold the same bytes.
            ours = [[blob and blob[43:-1].hex(), *values] for blob, *values in ours]
            theirs = [[row["wkb"] and row["wkb"][10:], *map(row.get, names)] for row in theirs]
            assert sorted(map(plain, theirs)) == sorted(map(plain, ours)), layer


def plain(row):
    def value(cell):
        if isinstance(cell, str) and re.match(r"\d{4}-\d\d-\d\dT", cell):
            return datetime.fromisoformat(cell)
        return float(cell) if isinstance(cell, int) else cell

    return repr([value(cell) for cell in row])
