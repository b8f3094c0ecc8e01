"""Anonymous visitors, bounded in count and time, who check every answer that they get."""

import itertools
import random
import threading
import time
from collections import Counter
from dataclasses import dataclass

from stack import CACHE, REPLICA1, REPLICA2, Answer, request

VISITORS = 4
MAX_REQUESTS_EACH = 20_000
MAX_SECONDS = 280
PAUSE = 0.02
# Every file is made of lines that start with one of these, so any part of it gives it away.
PUBLIC_MARK, PRIVATE_MARK = b"for-all:", b"members-only:"


@dataclass
class File:
    """A file of one document."""

    name: str
    resource: str
    cid: str
    content: bytes
    # Set once no request that starts from then on may be given it.
    forbidden: bool

    def paths(self) -> list[str]:
        """Its URLs. The first two give the file itself."""
        gateway = f"/ipfs/{self.cid}"
        variants = ["", "?filename=a.bin", "?format=raw", "?format=car"]
        return [gateway + variant for variant in variants] + [f"/mirror/{self.cid}"]


def visit(port: int, path: str, headers: dict[str, str] | None = None) -> Answer:
    """A request that follows a redirect to the mirror."""
    answer = request(port, path, headers)
    location, site = answer.headers.get("location", ""), f"http://127.0.0.1:{CACHE}"
    return request(CACHE, location.removeprefix(site)) if location.startswith(f"{site}/") else answer


class Load:
    """Asks for every file, private ones too, through the cache and straight from each replica."""

    def __init__(self, files: list[File]) -> None:
        self.files = files
        self.faults: list[str] = []
        self.statuses: Counter[int] = Counter()
        self.lock, self.stopping = threading.Lock(), threading.Event()
        self.threads = [threading.Thread(target=self.run, args=(seed,), daemon=True) for seed in range(VISITORS)]
        for thread in self.threads:
            thread.start()

    def run(self, seed: int) -> None:
        chance, deadline = random.Random(seed), time.monotonic() + MAX_SECONDS
        for port in itertools.islice(itertools.cycle([CACHE, CACHE, REPLICA1, REPLICA2]), MAX_REQUESTS_EACH):
            if self.stopping.wait(PAUSE) or time.monotonic() > deadline:
                return
            file = chance.choice(self.files)
            path, forbidden = chance.choice(file.paths()), file.forbidden
            answer = visit(port, path)
            with self.lock:
                self.statuses[answer.status] += 1
            if PRIVATE_MARK in answer.body or (forbidden and (answer.status == 200 or PUBLIC_MARK in answer.body)):
                self.faults.append(f"port {port} served {file.name} at {path}")
            elif answer.status == 200 and "format=" not in path and answer.body != file.content:
                self.faults.append(f"port {port} served other bytes for {file.name} at {path}")

    def stop(self) -> None:
        self.stopping.set()
        for thread in self.threads:
            thread.join()
