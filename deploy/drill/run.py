#!/usr/bin/env -S python3 -B
"""Runs a large site on loopback, breaks parts of it under load, and checks that it keeps its word."""

import argparse
import contextlib
import re
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from load import PRIVATE_MARK, PUBLIC_MARK, File, Load, visit
from stack import BALANCER, CACHE, DEPLOY, PRIMARY, REPLICA1, REPLICA2, REPLICAS, S3, Failure, Stack, request, wait


def expect(what: str, holds: object) -> None:
    if not holds:
        raise Failure(f"not so: {what}")


def median_ms(port: int, file: File) -> str:
    """How long a request for a file takes, over a new connection."""
    times = []
    for _ in range(200):
        started = time.perf_counter()
        expect("the file is served", request(port, file.paths()[1]).body == file.content)
        times.append(time.perf_counter() - started)
    return f"{statistics.median(times) * 1000:.1f} ms"


class Drill:
    """The story. Each step prints how long it took."""

    def __init__(self, stack: Stack) -> None:
        self.stack, self.passed = stack, 0
        self.files: list[File] = []

    @contextlib.contextmanager
    def step(self, what: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.passed += 1
        print(f"ok {time.monotonic() - started:5.1f} s  {what}", flush=True)

    def publish(self, name: str, size: int, *, private: bool = False) -> File:
        mark, folder = PRIVATE_MARK if private else PUBLIC_MARK, self.stack.folder
        content = b"".join(b"%s%s:%d\n" % (mark, name.encode(), line) for line in range(size // 12))[:size]
        (folder / f"{name}.bin").write_bytes(content)
        (folder / f"{name}.md").write_text(f"# {name}\n\nA drill page.\n\n![{name}]({name}.bin)\n")
        flags = ["--private"] if private else []
        published = self.stack.scrim("publish", folder / f"{name}.md", "--key", "site", "--path", f"/{name}", *flags)
        found = re.search(r"ipfs://(\w+)", str(self.stack.scrim("cat", published["resource"])))
        if not found:
            raise Failure(f"{name} links to no file")
        self.files.append(File(name, published["resource"], found[1], content, forbidden=private))
        return self.files[-1]

    def mirror_holds(self, *files: File) -> bool:
        listing = request(S3, "/scrim-public?list-type=2")
        return listing.status == 200 and set(re.findall(r"<Key>(.*?)</Key>", listing.body.decode())) == {
            file.cid for file in files
        }

    def is_settled(self) -> bool:
        status = self.stack.scrim("status")
        return not (status["mirror"]["outdated"] or status["mirror"]["unpurged"] or status["blocks"]["local"])

    def search(self, port: int) -> set[str]:
        """The files whose documents a search finds."""
        body = request(port, "/search?q=drill").body.decode()
        return {file.name for file in self.files if file.resource in body}

    def run(self) -> None:
        stack = self.stack
        with self.step("the site starts"):
            stack.start()
            stack.scrim("key", "new", "site")
        with self.step("five documents are published"):
            film, report = self.publish("film", 9 << 20), self.publish("report", 600_000)
            photo, logo = self.publish("photo", 300_000), self.publish("logo", 2000)
            diary = self.publish("diary", 600_000, private=True)
        with self.step("their blocks reach the object store, and the public files the mirror"):
            wait("the mirror is filled", lambda: self.mirror_holds(film, report, photo, logo) and self.is_settled())
            stored = request(S3, f"/scrim-public/{film.cid}")
            expect("a file of several parts is whole", stored.body == film.content)
        with self.step("each replica serves, searches and honours the primary's tokens"):
            member = {"Authorization": f"Bearer {stack.scrim('token', '--key', 'site')['token']}"}
            for port in (REPLICA1, REPLICA2, CACHE):
                self.check_serving(port, report, diary, member)
        with self.step("the cache keeps every URL of a public file"):
            for path in report.paths() + photo.paths():
                visit(CACHE, path)
                expect(f"{path} is a hit", " " in visit(CACHE, path).headers.get("x-varnish", ""))
        for name, port in (("the primary", PRIMARY), ("a replica", REPLICA1), ("the cache", CACHE)):
            print(f"   {median_ms(port, logo):>7}  a 2 kB file from {name}, median of 200")
        # The film is too large to be asked for thousands of times.
        load = Load([report, photo, logo, diary])
        try:
            self.under_load(load, film, report, photo, logo)
        finally:
            load.stop()
        with self.step(f"no private or withdrawn byte was in {load.statuses.total()} answers"):
            expect(f"there was no fault: {load.faults[:3]}", not load.faults)
            expect(f"visitors were served and refused: {load.statuses}", all(load.statuses[s] for s in (200, 404, 451)))
            expect("a member still reads", visit(CACHE, report.paths()[0], member).body == report.content)
            expect("no block is lost", stack.scrim("check")["problems"] == 0)

    def check_serving(self, port: int, public: File, private: File, member: dict[str, str]) -> None:
        wait("a member reads", lambda: visit(port, private.paths()[0], member).body == private.content)
        expect("the public does not", visit(port, private.paths()[0]).status == 404)
        wait("it redirects to the mirror", lambda: request(port, public.paths()[0]).status == 307)
        expect("it serves a public file", visit(port, public.paths()[1]).body == public.content)
        wait("it finds the public documents", lambda: self.search(port) == {"film", "report", "photo", "logo"})

    def under_load(self, load: Load, film: File, report: File, photo: File, logo: File) -> None:
        stack = self.stack

        def refused(port: int, file: File, status: int) -> bool:
            return all(visit(port, path).status == status for path in file.paths()[:-1])

        def healthy(status: int) -> bool:
            return all(request(port, "/healthz").status == status for port in REPLICAS.values())

        stack.scrim("unpublish", "--key", "site", "--path", "/report")
        expect("the primary refuses at once", refused(PRIMARY, report, 404))
        with self.step("an unpublished file leaves the mirror"):
            wait("it is removed", lambda: self.mirror_holds(film, photo, logo))
        with self.step("and then both replicas"):
            wait("they refuse it", lambda: all(refused(port, report, 404) for port in REPLICAS.values()))
            expect("search forgets it", "report" not in self.search(REPLICA1) | self.search(REPLICA2))
        with self.step("and then the cache, for good"):
            wait("the last purge is sent", self.is_settled)
            expect("the cache has none of it", all(visit(CACHE, path).status == 404 for path in report.paths()))
            report.forbidden = True
        with self.step("a replica is killed, and no read fails"):
            stack.kill("replica1")
            stack.kill("replica1-follow")
            for _ in range(50):
                expect("the balancer answers", visit(BALANCER, logo.paths()[1]).body == logo.content)
        with self.step("it comes back, and the other's copy is replaced while it runs"):
            stack.kill("replica2-follow")
            for name in REPLICAS:
                (stack.folder / name / "index.db-txid").unlink()
                stack.start_follower(name)
                wait("the copy is there", (stack.folder / name / "index.db-txid").exists)
            stack.start_replica("replica1")
        with self.step("the S3 server is killed, and the primary still takes a write and a mask"):
            stack.kill("s3")
            late = self.publish("late", 300_000)
            stack.scrim("mask", "new", "notice", "--reason", "a drill")
            stack.scrim("mask", "set", "notice", "restricted", photo.cid)
            expect("the mask is in force", refused(PRIMARY, photo, 451))
            expect("the new file is served", visit(PRIMARY, late.paths()[0]).body == late.content)
            expect("blocks that are away are an error", visit(PRIMARY, film.paths()[1]).status in (0, 503))
        with self.step("the replicas, which cannot hear of the mask, stop serving"):
            wait("they fail their health checks", lambda: healthy(503))
            expect("they serve nothing", all(refused(port, photo, 503) for port in REPLICAS.values()))
            wait("the primary answers for them", lambda: refused(BALANCER, photo, 451))
            wait("status counts both files", lambda: stack.scrim("status")["mirror"]["outdated"] == 2)
        with self.step("the S3 server is back, and the mirror is put right with no command"):
            stack.start_s3()
            wait("the mirror is right", lambda: self.mirror_holds(film, logo, late) and self.is_settled())
            expect("the cache has none of it", all(visit(CACHE, path).status in (404, 451) for path in photo.paths()))
            photo.forbidden = True
        with self.step("the replicas serve again, with the mask and the new file"):
            wait("they are healthy", lambda: healthy(200))
            expect("they know the mask", all(refused(port, photo, 451) for port in REPLICAS.values()))
            wait("they have it", lambda: all(visit(p, late.paths()[1]).body == late.content for p in REPLICAS.values()))
            asked = load.statuses.total()
            wait("the visitors go on", lambda: load.statuses.total() > asked + 200)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scrim", type=Path, help="the binary")
    parser.add_argument("--engines", type=Path, default=DEPLOY.parent / "target/engines", help="install.sh's folder")
    arguments = parser.parse_args()
    if not arguments.scrim.is_file() or not (arguments.engines / "bin/gofakes3").is_file():
        parser.error("build the binary and run install.sh first")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with tempfile.TemporaryDirectory(prefix="scrim-drill-") as folder:
        drill = Drill(Stack(arguments.scrim.resolve(), arguments.engines.resolve(), Path(folder)))
        try:
            drill.run()
        except Failure as failure:
            for log in sorted(Path(folder).glob("*.log")):
                print(f"--- {log.name}", *log.read_text(errors="replace").splitlines()[-8:], sep="\n", file=sys.stderr)
            print(f"FAILED: {failure}\n{drill.passed} passed, 1 failed")
            return 1
        finally:
            drill.stack.close()
    print(f"{drill.passed} passed, 0 failed")
    return 0


if __name__ == "__main__":
    sys.exit(main())
