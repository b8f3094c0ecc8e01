//! Answers that have been worked out, for as long as the index has not changed, for each distinct set of rights.

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use scrim_storage::Stamp;

use crate::http::Failure;

const CACHED_BYTES: usize = 32 << 20;
/// A larger answer is not kept, so that one cannot drive out all the rest.
const MAX_ANSWER_BYTES: usize = CACHED_BYTES / 8;
/// What an entry takes besides its query and its answer.
const ENTRY_BYTES: usize = 256;

type Key = (Stamp, &'static str, String);

struct Entries<T> {
    answers: LruCache<Key, T>,
    weight: usize,
}

pub(super) struct Answers<T = Bytes>(Mutex<Entries<T>>);

impl<T> Default for Answers<T> {
    fn default() -> Self {
        Self(Mutex::new(Entries { answers: LruCache::unbounded(), weight: 0 }))
    }
}

fn weight((.., query): &Key, answer: &impl AsRef<[u8]>) -> usize {
    ENTRY_BYTES + query.len() + answer.as_ref().len()
}

impl<T: Clone + AsRef<[u8]>> Answers<T> {
    /// `make` must read from the view that has this stamp, and from nothing else. A failure is not kept.
    pub(super) fn get_or_make(
        &self,
        stamp: Stamp,
        name: &'static str,
        query: String,
        make: impl FnOnce(&str) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let key = (stamp, name, query);
        if let Some(answer) = self.0.lock().answers.get(&key) {
            return Ok(answer.clone());
        }
        let answer = make(&key.2)?;
        if weight(&key, &answer) <= MAX_ANSWER_BYTES {
            let mut entries = self.0.lock();
            entries.weight += weight(&key, &answer);
            entries.weight -= entries.answers.push(key, answer.clone()).map_or(0, |(key, old)| weight(&key, &old));
            while entries.weight > CACHED_BYTES {
                entries.weight -= entries.answers.pop_lru().map_or(0, |(key, old)| weight(&key, &old));
            }
        }
        Ok(answer)
    }
}
