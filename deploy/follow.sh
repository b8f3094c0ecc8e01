#!/bin/sh
# Keeps a copy of the primary's index in SCRIM_DATA_DIR. Usage: follow.sh LITESTREAM_YML
set -eu
umask 077
index=$SCRIM_DATA_DIR/index.db
if [ -e "$SCRIM_DATA_DIR/peer.key" ]; then
    echo "$SCRIM_DATA_DIR is a primary's folder" >&2
    exit 1
fi
mkdir -p "$SCRIM_DATA_DIR"
touch "$SCRIM_DATA_DIR/replica"
# A copy that was cut off may be half updated, so each start takes a new one. A running replica picks it up.
rm -f "$index" "$index-txid" "$index-wal" "$index-shm"
exec litestream restore -config "$1" -f -follow-interval 500ms "$index"
