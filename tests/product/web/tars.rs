//! A directory or a file as a TAR.
