#!/usr/bin/env python3
"""Fills corpus/ with a first input set for each target, from tests/vectors and from any CAR files given."""

import hashlib
import json
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
VECTORS = HERE.parent / "tests" / "vectors"

MARKDOWN = """---
title: "A"
tags: [b]
---
## *C* ![d](e.png "f")

1. **g** ~~h~~ `i` <u>j</u> [k][l]\\
   &amp; m[^n]
   - > [o](p%20q.pdf)

```r
s
```

t | u
--|--

[l]: <v w>
[^n]: x
"""


def save(target: str, data: bytes) -> None:
    folder = HERE / "corpus" / target
    folder.mkdir(parents=True, exist_ok=True)
    (folder / hashlib.sha1(data).hexdigest()).write_bytes(data)


def varint(n: int) -> bytes:
    return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)


def read_varint(data: bytes, at: int) -> tuple[int, int]:
    end = next(i for i in range(at, len(data)) if data[i] < 128) + 1
    return sum((byte & 127) << 7 * i for i, byte in enumerate(data[at:end])), end


def field(number: int, value: int | bytes) -> bytes:
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    return varint(number << 3 | 2) + varint(len(value)) + value


def seed_archive(archive: bytes) -> None:
    length, at = read_varint(archive, 0)
    header, at = archive[: at + length], at + length
    while at < len(archive):
        length, start = read_varint(archive, at)
        section, at = archive[at : start + length], start + length
        digest = start
        for _ in range(2 if archive[start] == 0x12 else 4):
            size, digest = read_varint(archive, digest)
        cid, block = archive[start : digest + size], archive[digest + size : at]
        if len(block) > 16384:
            continue
        save("blob", block)
        v1 = header + section
        save("car", v1)
        save("car", b"\x0a\xa1\x67version\x02" + b"".join(n.to_bytes(8, "little") for n in (0, 0, 51, len(v1), 0)) + v1)
        messages = [
            field(1, field(1, field(1, cid) + field(4, 1) + field(5, 1))),
            field(3, field(1, archive[start:digest]) + field(2, block[:64])) + field(4, field(1, cid) + field(2, 1)),
            field(1, field(1, field(1, cid) + field(3, 1))),
        ]
        save("bitswap", b"".join(varint(len(message)) + message for message in messages))
        ranges = [
            field(1, 2) + field(2, 9) + field(3, cid) + field(4, cid),
            field(1, 1) + field(2, 2**63 - 1) + field(5, cid[-16:]),
        ]
        for number in (1, 2):
            save("rbsr", b"".join(field(number, one) for one in ranges))


for path in [*VECTORS.glob("*.car"), *map(Path, sys.argv[1:])]:
    seed_archive(path.read_bytes())

account = json.loads((VECTORS / "values.json").read_text())["key_files"]["account"]
cid = json.loads((VECTORS / "daemon.jsonl").read_text().splitlines()[0])["cid"]
denylist = f"version: 1\nhints:\n  a: b\n---\n/ipfs/{cid}/a%20* c:d\n!/ipns/e\n//{'0' * 64}\n//Qm{'X' * 44}\n"
for text in [MARKDOWN, denylist, account, cid, f"ipfs://{cid}/a", f"hm://{account}/a?v={cid}.{cid}#b"]:
    save("text", text.encode())
