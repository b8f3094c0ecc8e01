//! What the property tests share.

use proptest::test_runner::{Config, RngSeed};

/// Runs this many cases, and the same ones each time.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0x5c21), failure_persistence: None, ..Config::default() }
}
