import os
import shutil
import socket
import tempfile
from pathlib import Path

from tests.support import need, run


class Postgres:
    """A server of its own on loopback. PostgreSQL refuses to run as root."""

    def __init__(self):
        found = [*Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), shutil.which("pg_ctl")]
        self.bin = Path(need(found[0], "PostgreSQL")).resolve().parent
        self.folder, self.user = Path(tempfile.mkdtemp()), "nobody" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.folder, self.user)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.run("initdb", "--no-sync", "--auth=trust", "--username=test", "--encoding=UTF8", "--no-locale", "data")
        self.start()

    def run(self, tool, *arguments):
        done = run(self.bin / tool, *arguments, cwd=self.folder, user=self.user)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(self):
        self.run("pg_ctl", "start", "-D", "data", "-l", "log", "-o", f"-h 127.0.0.1 -p {self.port} -k ''")

    def crash(self):
        self.run("pg_ctl", "stop", "-D", "data", "--mode=immediate")

    def url(self, name):
        return f"postgresql://test@127.0.0.1:{self.port}/{name}"

    def ask(self, url, query):
        return self.run("psql", "--no-psqlrc", "--tuples-only", "--no-align", "-c", query, url).split()
