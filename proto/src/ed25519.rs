//! Ed25519 verification, as Go's `ed25519.Verify` decides it: without the cofactor, with a canonical `s`, and with
//! small-order keys allowed.
//!
//! Every node must agree on which blobs are valid, so signatures never share an equation, which would accept
//! some that this one refuses. Most blobs come from a few signers, though, so a key that is met often gets a
//! table of its multiples. That changes how the same point is computed, and nothing about the result.

use std::sync::{
    Arc, LazyLock, Mutex, OnceLock, PoisonError,
    atomic::{AtomicU32, Ordering},
};

use curve25519_dalek::{EdwardsPoint, Scalar, constants::ED25519_BASEPOINT_POINT};
use ed25519_dalek::{Verifier, VerifyingKey};
use sha2::{Digest, Sha512};

use crate::Signature;

/// How many keys are remembered. A table takes 640 KiB.
const RECENT_KEYS: usize = 12;
/// Making a table costs about as much as this many checks save.
const USES_BEFORE_TABLE: u32 = 48;

/// For each byte of a scalar, 1 to 128 times that byte's weight, times a point. All inputs here are public, so a
/// lookup need not take constant time.
struct Table(Vec<EdwardsPoint>);

impl Table {
    fn of(mut point: EdwardsPoint) -> Self {
        let mut multiples = Vec::with_capacity(32 * 128);
        for _ in 0..32 {
            multiples.extend(std::iter::successors(Some(point), |multiple| Some(multiple + point)).take(128));
            point = multiples[multiples.len() - 1] + multiples[multiples.len() - 1];
        }
        Self(multiples)
    }

    /// Adds a multiple of the point to `sum`. A scalar is under 2^253, so its last byte carries nothing.
    fn add_times(&self, mut sum: EdwardsPoint, scalar: &Scalar) -> EdwardsPoint {
        let mut carry = 0;
        for (&byte, multiples) in scalar.as_bytes().iter().zip(self.0.chunks(128)) {
            let digit = usize::from(byte) + carry;
            carry = usize::from(digit > 128);
            match digit {
                1..=128 => sum += &multiples[digit - 1],
                129..=255 => sum -= &multiples[255 - digit],
                _ => {}
            }
        }
        sum
    }
}

struct Recent {
    key: VerifyingKey,
    uses: AtomicU32,
    minus_key: OnceLock<Table>,
}

fn recent(key: &[u8; 32]) -> Option<Arc<Recent>> {
    /// Most recently used first.
    static RECENT: Mutex<Vec<Arc<Recent>>> = Mutex::new(Vec::new());
    let lock = || RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    {
        let mut recent = lock();
        if let Some(position) = recent.iter().position(|known| known.key.as_bytes() == key) {
            recent[..=position].rotate_right(1);
            return Some(recent[0].clone());
        }
    }
    let new = Arc::new(Recent { key: VerifyingKey::from_bytes(key).ok()?, uses: 0.into(), minus_key: OnceLock::new() });
    let mut recent = lock();
    recent.truncate(RECENT_KEYS - 1);
    recent.insert(0, new.clone());
    Some(new)
}

/// The check of one signature, all but its last step.
pub(crate) enum Check {
    Decided(bool),
    /// It holds if the point encodes as these bytes.
    Encodes(EdwardsPoint, [u8; 32]),
}

impl Check {
    pub(crate) fn begin(key: &[u8; 32], message: &[u8], signature: &Signature) -> Self {
        static BASE: LazyLock<Table> = LazyLock::new(|| Table::of(ED25519_BASEPOINT_POINT));
        let Some(recent) = recent(key) else { return Self::Decided(false) };
        if recent.minus_key.get().is_none() && recent.uses.fetch_add(1, Ordering::Relaxed) < USES_BEFORE_TABLE {
            return Self::Decided(recent.key.verify(message, &ed25519_dalek::Signature::from_bytes(signature)).is_ok());
        }
        // The same check: whether `[s]B - [k]A` encodes as `R`.
        let minus_key = recent.minus_key.get_or_init(|| Table::of(-recent.key.to_edwards()));
        let ([r, s], []) = signature.as_chunks::<32>() else { return Self::Decided(false) };
        let Some(s) = Scalar::from_canonical_bytes(*s).into_option() else { return Self::Decided(false) };
        let k = Sha512::new().chain_update(r).chain_update(key).chain_update(message).finalize();
        let k = Scalar::from_bytes_mod_order_wide(&k.into());
        Self::Encodes(minus_key.add_times(BASE.add_times(EdwardsPoint::default(), &s), &k), *r)
    }

    pub(crate) fn holds(&self) -> bool {
        match self {
            Self::Decided(holds) => *holds,
            Self::Encodes(point, r) => point.compress().as_bytes() == r,
        }
    }

    /// Whether each holds. Encoding a point takes an inversion, a fifth of the check, and one serves them all.
    pub(crate) fn each_holds(checks: &[Self]) -> Vec<bool> {
        let point = |check: &Self| if let Self::Encodes(point, _) = check { Some(*point) } else { None };
        let points: Vec<EdwardsPoint> = checks.iter().filter_map(point).collect();
        let mut encoded = EdwardsPoint::compress_batch_alloc(&points).into_iter();
        let holds = |check: &Self| match check {
            Self::Decided(holds) => *holds,
            Self::Encodes(_, r) => encoded.next().is_some_and(|encoded| encoded.as_bytes() == r),
        };
        checks.iter().map(holds).collect()
    }
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::constants::EIGHT_TORSION;

    use super::*;
    use crate::block::sha256;

    #[test]
    fn a_table_multiplies_as_the_curve_does() {
        let point = EdwardsPoint::mul_base(&Scalar::from(7u8)) + EIGHT_TORSION[1];
        let table = Table::of(point);
        let edges = (0..=255).map(|byte| std::array::from_fn(|index| if index < 31 { byte } else { byte % 16 }));
        for scalar in
            edges.chain((0..64).map(|seed| sha256(&[seed]))).map(Scalar::from_bytes_mod_order).chain([-Scalar::ONE])
        {
            assert_eq!(table.add_times(EdwardsPoint::default(), &scalar), point * scalar);
        }
    }

    /// Keys and nonces with every small-order part give signatures that only some equations accept.
    #[test]
    fn neither_a_table_nor_other_checks_change_a_verdict() {
        let scalar = |seed: &[u8]| Scalar::from_bytes_mod_order(sha256(seed));
        let mut verdicts = [0, 0];
        for secret in [scalar(b"a key"), Scalar::ZERO] {
            for key_torsion in EIGHT_TORSION {
                let key =
                    VerifyingKey::from_bytes((EdwardsPoint::mul_base(&secret) + key_torsion).compress().as_bytes())
                        .unwrap();
                let (mut checks, mut all_expected) = (Vec::new(), Vec::new());
                for round in 0..2 * USES_BEFORE_TABLE as u8 {
                    let (message, nonce) = ([round], scalar(&[round]));
                    let r =
                        (EdwardsPoint::mul_base(&nonce) + EIGHT_TORSION[usize::from(round % 8)]).compress().to_bytes();
                    let k = Sha512::new().chain_update(r).chain_update(key.as_bytes()).chain_update(message).finalize();
                    let mut s = (nonce + Scalar::from_bytes_mod_order_wide(&k.into()) * secret).to_bytes();
                    if round % 5 == 0 {
                        // The same scalar plus the group's order, which is -1 + 1.
                        let mut carry = 1;
                        for (byte, order) in s.iter_mut().zip((-Scalar::ONE).to_bytes()) {
                            let sum = u16::from(*byte) + u16::from(order) + carry;
                            (*byte, carry) = (sum as u8, sum >> 8);
                        }
                    }
                    let signature: Signature = [r, s].concat().try_into().unwrap();
                    let expected = key.verify(&message, &ed25519_dalek::Signature::from_bytes(&signature)).is_ok();
                    let check = Check::begin(key.as_bytes(), &message, &signature);
                    assert_eq!(check.holds(), expected, "round {round}");
                    checks.push(check);
                    all_expected.push(expected);
                    verdicts[usize::from(expected)] += usize::from(u32::from(round) >= USES_BEFORE_TABLE);
                }
                assert_eq!(Check::each_holds(&checks), all_expected);
            }
        }
        assert!(verdicts.iter().all(|&count| count > 20), "{verdicts:?}");
    }
}
