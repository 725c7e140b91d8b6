"""Redis, PostgreSQL and S3 as real processes on free loopback ports."""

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
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    if path := shutil.which(name) or (debian and str(debian[-1])):
        return path
    raise MissingProgram(f"{name} is not installed, so this cannot run. On Debian: apt-get install {package}")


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


class PostgreSQL(Program):
    @property
    def url(self):
        return f"postgresql://estimand@127.0.0.1:{self.port}/postgres"

    def start(self):
        cluster, user = self.folder / "cluster", {"cwd": self.folder}
        programs = {name: find(name, "postgresql") for name in ("initdb", "postgres")}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            user |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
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

    def new_database(self):
        name = f"test_{os.urandom(6).hex()}"
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{self.url.rpartition('/')[0]}/{name}"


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
