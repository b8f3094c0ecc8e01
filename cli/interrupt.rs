//! Ctrl-C, for a command that has unfinished files.

use std::sync::Once;

use scrim_node::storage::internal::Scratch;

use crate::platform;

/// What a shell reports for a command that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

/// From this call on, a request to stop first removes the unfinished files, which may hold private bytes.
pub(crate) fn tidy_up_on_stop() {
    static WATCH: Once = Once::new();
    let watch = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let stop_requested = runtime.block_on(async { platform::stop_requested() })?;
        std::thread::Builder::new().spawn(move || {
            runtime.block_on(stop_requested);
            Scratch::remove_all_and(|| std::process::exit(INTERRUPTED));
        })
    };
    // Without the watch a stop is a kill, whose files the next run removes.
    WATCH.call_once(|| _ = watch());
}
