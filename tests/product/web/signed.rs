//! Signed blobs as DAG-CBOR and DAG-JSON, and paths through them.
