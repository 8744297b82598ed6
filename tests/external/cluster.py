"""A Citus cluster of the tests' own, on loopback: a coordinator and two workers."""

from contextlib import ExitStack

from postgres import Postgres

# Each database has a maintenance process on each node, which also finishes the two-phase commits
# that a crash has left open. Few shards keep `--prepare` quick. The tests kill only processes, so
# nothing needs to reach the disk.
SETTINGS = """-c shared_preload_libraries=citus -c max_worker_processes=64
    -c citus.recover_2pc_interval=1s -c citus.shard_count=4 -c fsync=off""".split()


class Node(Postgres):
    def start(self, more=""):
        super().start(" ".join([*SETTINGS, more]))


class Worker(Node):
    # The coordinator logs in as the box's role, whose password it does not know.
    authentication = "trust"


class Cluster(Node):
    """The coordinator, which is used like a plain server."""

    def __enter__(self):
        control = self.call(self.programs / "pg_config", "--sharedir").strip()
        assert self.folder.joinpath(control, "extension/citus.control").exists(), (
            "Citus is not installed; see CONTRIBUTING.md"
        )
        with ExitStack() as stack:
            self.workers = [stack.enter_context(Worker()) for _ in range(2)]
            super().__enter__()
            self.started = stack.pop_all()
        # Citus's maintenance connects to every node, its own too.
        rules = self.folder / "data/pg_hba.conf"
        rules.write_text("host all postgres 127.0.0.1/32 trust\n" + rules.read_text())
        self.sql("postgres", "SELECT pg_reload_conf()")
        return self

    def __exit__(self, *_):
        with self.started:
            super().__exit__()

    def create(self, with_postgis=True):
        """A database on every node. Its tables are distributed once `sync --prepare` has run."""
        return self.add_workers(self.create_plain(with_postgis))

    def create_plain(self, with_postgis=True):
        return super().create(with_postgis)

    def add_workers(self, name):
        """Makes a plain database that of a cluster, as the manual does."""
        login = f"-U postgres -h {self.folder} -p {self.port}".split()
        roles = self.call(self.programs / "pg_dumpall", "--roles-only", *login)
        for worker in self.workers:
            (worker.folder / "roles.sql").write_text(roles)
            # Some of the roles exist already.
            worker.call(*worker.psql("postgres"), "-v", "ON_ERROR_STOP=0", "-f", "roles.sql")
            worker.sql("postgres", f"CREATE DATABASE {name} OWNER owner")
        for node in [self, *self.workers]:
            node.sql(name, "CREATE EXTENSION citus")
        self.sql(name, f"SELECT citus_set_coordinator_host('127.0.0.1', {self.port})")
        for worker in self.workers:
            self.sql(name, f"SELECT citus_add_node('127.0.0.1', {worker.port})")
        return name

    def worker_of(self, database, vehicle):
        """The worker that has the vehicle's rows."""
        port = self.sql(
            database,
            f"""SELECT nodeport FROM pg_dist_shard_placement
            WHERE shardid = get_shard_id_for_distribution_column('fixes', '{vehicle}')""",
        )
        return next(worker for worker in self.workers if worker.port == int(port))
