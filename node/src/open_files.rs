//! How many connections fit the system's limit on open files.

use scrim_storage::internal::platform;

/// What the node asks the system for: enough for each limit in docs/limits.md at once.
const WANTED: u64 = 16_384;
/// What is kept for the index and its readers, the packs, commands, and the node's own calls.
const RESERVED: u64 = 512;

/// Raises the process's limit if it may, and returns how many inbound connections each of HTTP and libp2p may have.
pub(crate) fn connections_each() -> usize {
    usize::try_from(share_of(platform::raise_open_file_limit(WANTED))).unwrap_or(usize::MAX)
}

fn share_of(limit: u64) -> u64 {
    (limit - RESERVED.min(limit / 2)) / 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_leave_files_for_the_rest_under_any_limit() {
        assert_eq!([64, 256, 1024, 4096, WANTED].map(share_of), [16, 64, 256, 1792, 7936]);
    }
}
