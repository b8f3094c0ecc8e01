//! Answers that have been worked out, each under a key that says for whom it holds, and for which state of the index.

use std::hash::Hash;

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

/// A view's stamp, a route and a query.
type Query = (Stamp, &'static str, String);

struct Entries<K, T> {
    /// Each with its weight.
    answers: LruCache<K, (T, usize)>,
    weight: usize,
}

pub(super) struct Answers<T = Bytes, K = Query>(Mutex<Entries<K, T>>);

impl<T, K: Hash + Eq> Default for Answers<T, K> {
    fn default() -> Self {
        Self(Mutex::new(Entries { answers: LruCache::unbounded(), weight: 0 }))
    }
}

impl<T: Clone, K: Hash + Eq> Answers<T, K> {
    pub(super) fn get(&self, key: &K) -> Option<T> {
        self.0.lock().answers.get(key).map(|(answer, _)| answer.clone())
    }

    /// `bytes` is what the key and the answer take in memory.
    pub(super) fn keep(&self, key: K, answer: T, bytes: usize) {
        let weight = ENTRY_BYTES + bytes;
        if weight > MAX_ANSWER_BYTES {
            return;
        }
        let mut entries = self.0.lock();
        entries.weight += weight;
        entries.weight -= entries.answers.put(key, (answer, weight)).map_or(0, |(_, old)| old);
        while entries.weight > CACHED_BYTES {
            entries.weight -= entries.answers.pop_lru().map_or(0, |(_, (_, old))| old);
        }
    }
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
        if let Some(answer) = self.get(&key) {
            return Ok(answer);
        }
        let answer = make(&key.2)?;
        let bytes = key.2.len() + answer.as_ref().len();
        self.keep(key, answer.clone(), bytes);
        Ok(answer)
    }
}
