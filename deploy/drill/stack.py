"""Starts and stops the programs of a large site on loopback, with the configuration files in deploy/."""

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DEPLOY = Path(__file__).resolve().parent.parent
PRIMARY, REPLICA1, REPLICA2, ADMIN = 18001, 18002, 18003, 18009
BALANCER, CACHE, PURGE, S3 = 18070, 18080, 18081, 18090
PORTS = (18000, PRIMARY, REPLICA1, REPLICA2, ADMIN, BALANCER, CACHE, PURGE, S3)
REPLICAS = {"replica1": REPLICA1, "replica2": REPLICA2}
# Far less than the five minutes for which the cache keeps a file, so only a purge can empty it in time.
PATIENCE = 90


class Failure(Exception):
    """The site did something that it must not."""


@dataclass(frozen=True)
class Answer:
    """An HTTP response. Its status is 0 if no whole one came."""

    status: int
    body: bytes
    headers: dict[str, str]


def request(port: int, path: str, headers: dict[str, str] | None = None, method: str = "GET") -> Answer:
    """One request to loopback, which follows no redirect."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
        try:
            connection.request(method, path, headers=headers or {})
            response = connection.getresponse()
            return Answer(response.status, response.read(), {k.lower(): v for k, v in response.getheaders()})
        except http.client.IncompleteRead as cut:
            return Answer(0, cut.partial, {})
        except (OSError, http.client.HTTPException):
            return Answer(0, b"", {})


def wait(what: str, holds: Callable[[], object]) -> None:
    """Waits until something holds."""
    deadline = time.monotonic() + PATIENCE
    while not holds():
        if time.monotonic() > deadline:
            raise Failure(f"never happened: {what}")
        time.sleep(0.05)


class Stack:
    """The processes, each in a group of its own, and the folder that they work in."""

    def __init__(self, scrim: Path, engines: Path, folder: Path) -> None:
        self.binary, self.folder = str(scrim), folder
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        lines = (DEPLOY / "s3.env").read_text().splitlines()
        self.environment = dict(line.split("=", 1) for line in lines if line and not line.startswith("#"))
        self.environment |= {"PATH": f"{engines}/bin:{os.environ['PATH']}:/usr/sbin", "HOME": str(folder)}

    def spawn(self, name: str, *command: str | Path, node: str = "primary", **variables: str) -> None:
        environment = self.environment | {"SCRIM_DATA_DIR": str(self.folder / node)} | variables
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def kill(self, name: str) -> None:
        process = self.processes.pop(name)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def close(self) -> None:
        for name in list(self.processes):
            self.kill(name)

    def scrim(self, *arguments: str | Path) -> dict[str, Any]:
        """Runs a command on the primary, and returns its last line."""
        command = [self.binary, "--json", "--data-dir", self.folder / "primary", *arguments]
        ran = subprocess.run(command, env=self.environment, capture_output=True, timeout=PATIENCE, check=False)
        if ran.returncode != 0:
            raise Failure(f"scrim {arguments[0]}: {ran.stderr.decode()}")
        return dict(json.loads((ran.stdout.splitlines() or [b"{}"])[-1]))

    def start_s3(self) -> None:
        store = ("-backend", "bolt", "-bolt.db", str(self.folder / "s3.db"))
        self.spawn("s3", "gofakes3", "-host", f"127.0.0.1:{S3}", "-quiet", *store)
        wait("the S3 server answers", lambda: request(S3, "/").status == 200)

    def start_follower(self, name: str) -> None:
        self.spawn(f"{name}-follow", "sh", DEPLOY / "follow.sh", DEPLOY / "litestream.yml", node=name)

    def start_replica(self, name: str) -> None:
        address = f"127.0.0.1:{REPLICAS[name]}"
        self.spawn(name, self.binary, "serve", "--config", DEPLOY / "replica.toml", node=name, SCRIM_HTTP=address)
        wait(f"{name} is healthy", lambda: request(REPLICAS[name], "/healthz").status == 200)

    def start(self) -> None:
        for port in PORTS:
            with socket.socket() as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                try:
                    probe.bind(("127.0.0.1", port))
                except OSError as error:
                    raise Failure(f"port {port} is not free: {error}") from error
        self.start_s3()
        for bucket in ("scrim-public", "scrim-blocks", "scrim-index"):
            request(S3, f"/{bucket}", method="PUT")
        sockets = ("-a", f"site=127.0.0.1:{CACHE}", "-a", f"purge=127.0.0.1:{PURGE}", "-T", "none")
        scratch = ("-n", str(self.folder / "varnish"), "-j", "none", "-s", "malloc,128m")
        self.spawn("varnish", "varnishd", "-F", "-f", DEPLOY / "varnish.vcl", *sockets, *scratch)
        # With a small cache of blocks, most reads go to the object store.
        self.scrim("offload", "s3://scrim-blocks", "--cache", "1MiB")
        self.spawn("primary", self.binary, "serve", "--config", DEPLOY / "primary.toml")
        wait("the primary is healthy", lambda: request(PRIMARY, "/healthz").status == 200)
        self.spawn("ship", "litestream", "replicate", "-config", DEPLOY / "litestream.yml")
        wait("the index is shipped", lambda: b".ltx" in request(S3, "/scrim-index").body)
        for name in REPLICAS:
            self.start_follower(name)
        for name in REPLICAS:
            wait(f"{name} has a copy", (self.folder / name / "index.db-txid").exists)
            self.start_replica(name)
        self.spawn("haproxy", "haproxy", "-db", "-f", DEPLOY / "haproxy.cfg")
        wait("the site answers", lambda: request(CACHE, "/healthz").status == 200)
