//! A document's attributes: the last writer wins, and a key displaces those above and below it.

use std::collections::BTreeMap;

use super::OpId;
use crate::blob::Ipld;

/// The values that are left after all writes, by their keys' parts joined with `.`.
pub(super) fn merge(mut writes: Vec<(OpId, Vec<String>, Ipld)>) -> BTreeMap<String, Ipld> {
    writes.sort_by_key(|(id, ..)| *id);
    // No live key is a prefix of another, so a new key's ancestor sorts right before it, and its descendants right after.
    let mut live = BTreeMap::<&[String], usize>::new();
    for (position, (_, key, _)) in writes.iter().enumerate() {
        let key = &key[..];
        if let Some((&above, _)) = live.range::<&[String], _>(..key).next_back()
            && key.starts_with(above)
        {
            live.remove(above);
        }
        while let Some((&below, _)) = live.range::<&[String], _>(key..).next()
            && below.starts_with(key)
        {
            live.remove(below);
        }
        live.insert(key, position);
    }
    let mut survivors: Vec<usize> = live.into_values().collect();
    survivors.sort_unstable();
    let mut attributes = BTreeMap::new();
    for position in survivors {
        let (_, key, value) = &mut writes[position];
        match std::mem::replace(value, Ipld::Null) {
            _ if key.is_empty() => None,
            Ipld::Null => attributes.remove(&key.join(".")),
            value => attributes.insert(key.join("."), value),
        };
    }
    attributes
}
