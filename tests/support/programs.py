"""Redis, PostgreSQL, PgBouncer, nginx and S3 as real processes on free loopback ports."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import psycopg


class MissingProgram(Exception):
    pass


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=120, what=None):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s in vain for {what or condition}.")
        time.sleep(0.02)
    return value


def is_computing(process):
    with suppress(psutil.Error):
        return process.status() == psutil.STATUS_RUNNING
    return False


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def find(name, package):
    debian = sorted([*Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), *Path("/usr/sbin").glob(name)])
    if path := shutil.which(name) or (debian and str(debian[-1])):
        return path
    raise MissingProgram(f"{name} is not installed, so this cannot run. On Debian: apt-get install {package}")


def certificate(folder, address="127.0.0.1"):
    """The paths of a new self-signed certificate for the address, and of its key."""
    paths = folder / "certificate.pem", folder / "key.pem"
    subject = ["-subj", "/CN=estimand-test", "-addext", f"subjectAltName=IP:{address}"]
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
    command = [find("openssl", "openssl"), "req", "-x509", *key, *subject, "-out", paths[0], "-keyout", paths[1]]
    subprocess.run(command, check=True, capture_output=True)
    return paths


class Program:
    """A process, with a folder and a log, that can be stopped and started again."""

    seconds_to_start = 180

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="estimand-"))
        self.port = free_port()
        self.process = None

    def launch(self, command, **options):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)
        eventually(self._up, self.seconds_to_start, f"{command[0]} to start")
        return self

    def unprivileged(self):
        """Options for `launch`, for a program that refuses to run as root."""
        if os.geteuid() != 0:
            return {"cwd": self.folder}
        nobody = pwd.getpwnam("nobody")
        os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
        return {"cwd": self.folder, "user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def _up(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"{type(self).__name__} exited:\n{self.log()[-3000:]}")
        return self.answers()

    def answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def log(self):
        return (self.folder / "log").read_text()

    def descendants(self):
        with suppress(psutil.Error):
            return psutil.Process(self.process.pid).children(recursive=True)
        return []

    def stop(self, how=signal.SIGTERM):
        """Signal the process alone, wait for it, and give its exit code."""
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGCONT)
            self.process.send_signal(how)
            try:
                self.process.wait(30)
            finally:
                self.process.kill()
        return self.process and self.process.wait()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)


class Redis(Program):
    """It keeps nothing, so each start is empty."""

    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}/0"

    def start(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", "--dir", self.folder]
        return self.launch([find("redis-server", "redis-server"), *options])


class TlsRedis(Program):
    """It speaks only TLS, with a self-signed `certificate` for the given address, and asks for a password."""

    def __init__(self, address="127.0.0.1"):
        super().__init__()
        self._address = address
        self.url = f"rediss://:secret@127.0.0.1:{self.port}/0"

    def start(self):
        self.certificate, key = certificate(self.folder, self._address)
        options = ["--bind", "127.0.0.1", "--port", "0", "--tls-port", str(self.port), "--requirepass", "secret"]
        options += ["--tls-cert-file", self.certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
        return self.launch([find("redis-server", "redis-server"), *options, "--save", "", "--dir", self.folder])


class PostgreSQL(Program):
    @property
    def url(self):
        return f"postgresql://estimand@127.0.0.1:{self.port}/postgres"

    def start(self):
        cluster, user = self.folder / "cluster", self.unprivileged()
        programs = {name: find(name, "postgresql") for name in ("initdb", "postgres")}
        if not cluster.exists():
            options = ["-D", cluster, "-U", "estimand", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
            subprocess.run([programs["initdb"], *options], check=True, capture_output=True, **user)
        options = ["-D", cluster, "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]
        return self.launch([programs["postgres"], *options], **user)

    def answers(self):
        with suppress(psycopg.OperationalError), psycopg.connect(self.url):
            return True
        return False

    def stop(self, how=signal.SIGINT):
        """SIGINT is a fast shutdown, and SIGQUIT as good as a crash."""
        return super().stop(how)

    def new_database(self, options=""):
        name = f"test_{os.urandom(6).hex()}"
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return f"{self.url.rpartition('/')[0]}/{name}"


class PgBouncer(Program):
    """Transaction pooling in front of a PostgreSQL, with every other setting at its default."""

    def __init__(self, postgresql):
        super().__init__()
        self._postgresql = postgresql

    def pooled(self, url):
        return url.replace(f":{self._postgresql.port}/", f":{self.port}/")

    def start(self):
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self._postgresql.port} user=estimand\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\n"
        )
        return self.launch([find("pgbouncer", "pgbouncer"), "pgbouncer.ini"], **self.unprivileged())


class Nginx(Program):
    """`site(nginx)` gives the text of the `http` block, which should listen on `nginx.port` of the loopback address."""

    def __init__(self, site):
        super().__init__()
        self._site = site

    def start(self):
        folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\n"
            f"http {{ access_log off; {folders}\n{self._site(self)}\n}}"
        )
        return self.launch([find("nginx", "nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"])


class S3(Program):
    """moto's server, with one empty bucket."""

    @property
    def environment(self):
        """Credentials and endpoint are explicit, so that no client goes looking for others."""
        return {
            "ESTIMAND_STORAGE_URL": "s3://bucket/estimand",
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }

    def start(self):
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(self.port)]
        self.launch(command, env=os.environ | self.environment)
        httpx.put(f"http://127.0.0.1:{self.port}/bucket", trust_env=False, timeout=30).raise_for_status()
        return self

    def keys(self):
        listing = httpx.get(f"http://127.0.0.1:{self.port}/bucket?list-type=2", trust_env=False).text
        return [entry.partition("</Key>")[0] for entry in listing.split("<Key>")[1:]]
