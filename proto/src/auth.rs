//! How a peer proves an account to another.

use crate::{
    Blob, Millis, Principal, PrincipalError, Resource, Signer,
    blob::{Body, Capability},
    wire::AuthenticateRequest,
};

/// How far a proof's time may be from the callee's clock, either way.
pub const MAX_SKEW: Millis = 60_000;

/// The peer keys at the two ends of a connection. A proof is good for this pair alone, in this direction.
#[derive(Debug, Clone, Copy)]
pub struct Ends {
    /// The peer that presents the proof.
    pub caller: Principal,
    /// The peer that checks it.
    pub callee: Principal,
}

/// Why a proof is refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// The account is malformed.
    #[error(transparent)]
    Account(#[from] PrincipalError),
    /// The proof is too old, or from the future.
    #[error("the proof's time is more than a minute from this node's clock")]
    Time,
    /// The signature is not the account's, or is for other peers.
    #[error("the signature is not that of {0}, for this caller and this node")]
    Signature(Principal),
}

impl Ends {
    /// What an account signs: a Capability that is never stored or sent.
    pub fn message(&self, account: Principal, ts: Millis) -> Vec<u8> {
        let (delegate, audience, resource) = (self.caller, Some(self.callee), Resource::home(account));
        let body = Body::Capability(Capability { delegate, resource, role: None, label: String::new(), audience });
        Blob { signer: account, ts, body }.encode(&[0; 64]).expect("a Capability always has an encoding")
    }

    /// Makes a proof.
    pub fn prove(&self, key: &(impl Signer + ?Sized), now: Millis) -> AuthenticateRequest {
        let account = key.principal();
        let signature = key.sign(&self.message(account, now)).to_vec().into();
        AuthenticateRequest { account: account.as_bytes().to_vec().into(), timestamp: now, signature }
    }

    /// Checks a proof, and returns the account that it proves.
    pub fn check(&self, proof: &AuthenticateRequest, now: Millis) -> Result<Principal, ProofError> {
        let account = Principal::from_bytes(&proof.account)?;
        if proof.timestamp.abs_diff(now) > MAX_SKEW.unsigned_abs() {
            return Err(ProofError::Time);
        }
        match proof.signature[..].try_into() {
            Ok(signature) if account.verifies(&self.message(account, proof.timestamp), signature) => Ok(account),
            _ => Err(ProofError::Signature(account)),
        }
    }
}
