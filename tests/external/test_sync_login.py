"""Passwords, `sslmode`, and certificates of the server and of the box."""

import subprocess

import pytest
from postgres import ENV, PASSWORD, Postgres, recipe
from sandbox import TRACKBOX, drive, wait_until


def test_refusals_name_their_cause_and_never_the_password(server, box):
    box.run("import", "-", text=drive(0, 1))
    wrong = box.run("sync", "--to", server.url(server.create(), user="owner:letmein"), code=1)
    assert "password authentication failed" in wrong and "letmein" not in wrong
    assert "PGPASSWORD" in box.run("sync", "--to", server.url("postgres"), code=1)
    assert "CREATE EXTENSION postgis" in box.run(
        "sync", "--to", server.url(server.create(False)), env=ENV, code=1
    )
    assert box.count("followers") == 0


def test_libpqs_keys_name_the_port_and_the_password_file(server, box):
    database = server.create()
    (box.folder / "pass").write_text(f"localhost:{server.port}:{database}:owner:{PASSWORD}\n")
    query = f"port={server.port}&passfile=pass&keepalives_count=3"
    url = f"postgres://owner@localhost/{database}?{query}"
    assert f"localhost:{server.port}/{database}" in box.run("sync", "--prepare", "--to", url)
    box.run("sync", "--prepare", "--to", f"{url}&host={server.folder}")


@pytest.mark.parametrize(
    "mode, host, is_trusted, is_tls",
    [
        ("verify-full", "localhost", True, True),
        ("verify-full", "127.0.0.1", True, None),
        ("verify-full", "localhost", False, None),
        ("verify-ca", "127.0.0.1", True, True),
        ("verify-ca", "127.0.0.1", False, None),
        ("require", "localhost", False, None),
        ("prefer", "localhost", True, True),
        ("prefer", "localhost", False, False),
        ("disable", "localhost", True, False),
    ],
)
def test_sslmode_is_honoured(server, box, mode, host, is_trusted, is_tls):
    database = server.create()
    query = f"?sslmode={mode}" + (f"&sslrootcert={server.authority}" if is_trusted else "")
    (box.folder / "trackbox.toml").write_text(
        f"[sync]\nurl = '{server.url(database, query, host=host)}'"
    )
    collector = box.spawn(TRACKBOX, "run", env=ENV, stderr=subprocess.PIPE, text=True)
    if is_tls is None:
        assert "certificate" in next(line for line in collector.stderr if "cannot sync" in line)
        return
    wait_until(lambda: server.sql(database, "SELECT to_regclass('trackbox')"))
    in_use = f"""SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
        WHERE datname = '{database}' AND application_name = 'trackbox'"""
    assert server.sql("postgres", in_use) == ("t" if is_tls else "f")


# Plain certificates, as openssl makes them when it is told little.
CERTIFICATES = """
own() { openssl req -new -x509 -nodes -text -out $1.crt -keyout $1.key -subj /CN=$2 $3; }
issue() {
    openssl req -new -nodes -out $1.csr -keyout $1.key -subj /CN=$2
    $5 openssl x509 -req -in $1.csr -text -days 2 -CA $3.crt -CAkey $3.key -out $1.crt $4
}
own self localhost
own twin localhost
own root root
own forger root
own curved root '-newkey ec -pkeyopt ec_paramgen_curve:P-256'
issue plain localhost root
issue elliptic localhost curved
issue forged localhost forger
issue expired localhost root '' 'faketime 2020-01-01'
issue early localhost root '' 'faketime 2070-01-01'
issue middle middle root '-extfile /etc/ssl/openssl.cnf -extensions v3_ca'
issue deep localhost middle
cat middle.crt >>deep.crt
issue client van1 root
issue usurped localhost client
issue stranger van1 forger
openssl x509 -in root.crt -outform der -out root.cer
openssl pkey -in client.key -aes128 -passout pass:word -out locked.key
"""


@pytest.fixture(scope="module")
def workshop():
    """A server whose certificate is changed, and that demands one of the role van1."""
    with Postgres() as server:
        ours = recipe("sh", "openssl.*Fleet authority") + recipe("sh", "openssl.*CN=van1")
        server.call("bash", "-ec", CERTIFICATES + ours.replace("db.example.org", "localhost"))
        server.call("bash", "-c", "cat root.crt authority.crt >both.crt")
        database = server.create()
        server.sql("postgres", "CREATE ROLE box; CREATE ROLE van1 LOGIN IN ROLE box, owner")
        rules = server.folder / "data/pg_hba.conf"
        rules.write_text(f"hostssl {database} +box all cert\n{rules.read_text()}")
        yield server, database


def attempt(workshop, box, certificate, query, *, version="TLSv1.3", code=0, env=ENV, **place):
    server, database = workshop
    server.crash()
    server.start(
        f"-c ssl_cert_file=../{certificate}.crt -c ssl_key_file=../{certificate}.key"
        f" -c ssl_ca_file=../both.crt -c ssl_max_protocol_version={version}"
    )
    query = "?sslmode=verify-full&" + query.replace("=", f"={server.folder}/")
    url = server.url(database, query, **place)
    return box.run("sync", "--prepare", "--to", url, env=env, code=code)


@pytest.mark.parametrize("version", ["TLSv1.2", "TLSv1.3"])
@pytest.mark.parametrize(
    "certificate, trusted",
    [
        ("server", "authority.crt"),
        ("self", "self.crt"),
        ("plain", "root.crt"),
        ("plain", "root.cer"),
        ("plain", "plain.crt"),
        ("elliptic", "curved.crt"),
        ("deep", "middle.crt"),
    ],
)
def test_a_plain_certificate_is_accepted_where_the_users_file_vouches_for_it(
    workshop, box, certificate, trusted, version
):
    query = f"sslrootcert={trusted}"
    assert "is ready" in attempt(workshop, box, certificate, query, version=version)


@pytest.mark.parametrize(
    "certificate, trusted, host, cause",
    [
        ("twin", "self.crt", "localhost", "is self-signed"),
        ("forged", "root.crt", "localhost", "version 1"),
        ("usurped", "client.crt", "localhost", "version 1"),
        ("deep", "root.crt", "localhost", "version 1"),
        ("server", "root.crt", "localhost", "authority that is not trusted"),
        ("expired", "root.crt", "localhost", "expired on 2020-01-03"),
        ("expired", "expired.crt", "localhost", "expired on 2020-01-03"),
        ("early", "root.crt", "localhost", "clock is behind"),
        ("client", "root.crt", "localhost", 'not for localhost, but for "van1"'),
        ("self", "self.crt", "127.0.0.1", 'not for 127.0.0.1, but for "localhost"'),
        ("server", "authority.crt", "127.0.0.1", 'not for 127.0.0.1, but for "localhost"'),
        ("self", "self.key", "localhost", "holds no certificate"),
    ],
)
def test_any_other_is_refused_by_its_cause(workshop, box, certificate, trusted, host, cause):
    assert cause in attempt(workshop, box, certificate, f"sslrootcert={trusted}", host=host, code=1)


@pytest.mark.parametrize(
    "query, code, words",
    [
        ("&sslcert=van1.crt&sslkey=van1.key", 0, "is ready"),
        ("&sslcert=client.crt&sslkey=client.key", 0, "is ready"),
        ("", 1, "sslcert=FILE"),
        ("&sslcert=stranger.crt&sslkey=stranger.key", 1, "wants another client certificate"),
        ("&sslcert=client.crt&sslkey=van1.key", 1, "is not the key of"),
        ("&sslcert=client.crt&sslkey=locked.key", 1, "takes a passphrase off"),
    ],
)
def test_a_box_logs_in_with_a_certificate(workshop, box, query, code, words):
    query = f"sslrootcert=authority.crt{query}"
    assert words in attempt(workshop, box, "server", query, user="van1", code=code)


@pytest.mark.parametrize(
    "certificate, trusted, code", [("self", "self", 0), ("server", "both", 0), ("plain", "root", 1)]
)
def test_the_systems_store_vouches_for_what_it_holds_and_for_what_follows_the_webs_rules(
    workshop, box, certificate, trusted, code
):
    env = {**ENV, "SSL_CERT_FILE": workshop[0].folder / f"{trusted}.crt"}
    said = attempt(workshop, box, certificate, "", env=env, code=code)
    assert ("version 1" if code else "is ready") in said
