//! Sign-in links: an account's signed word that one browser may read one site in its name.

use std::{fmt, time::Duration};

use data_encoding::BASE64URL_NOPAD;
use libp2p::PeerId;
use scrim_proto::{Millis, Principal, Signature, Signer, text::excerpt};
use scrim_storage::now;

use super::token::Token;
use crate::error::{Error, Result};

const MAX_PROOF_BYTES: usize = 256;

/// A link that signs one browser in to a site, for reading only. Its `Display` is the URL, which is a secret.
#[derive(Clone)]
pub struct SignInLink {
    origin: String,
    proof: Proof,
}

/// What a link carries.
#[derive(Clone, Copy)]
pub(super) struct Proof {
    pub(super) account: Principal,
    pub(super) issued: Millis,
    expires: Millis,
    signature: Signature,
}

/// It is neither a CBOR map nor a token's text, so a link's signature cannot upload anything.
fn message(site: &PeerId, account: Principal, issued: Millis, expires: Millis) -> String {
    format!("scrim sign-in 1\n{site}\n{account}\n{issued}\n{expires}")
}

impl SignInLink {
    /// Signs a link to the site that has this peer id, and that a browser reaches at this origin.
    pub fn sign(key: &(impl Signer + ?Sized), site: PeerId, origin: &str, life: Duration) -> Result<Self> {
        if life.is_zero() || life > Token::MAX_LIFE {
            return Err(Error::request("a sign-in link's life is more than zero, and an hour at most"));
        }
        let url = url::Url::parse(origin.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let wrong = || Error::Request(format!("{:?} is not a URL like https://example.org", excerpt(origin)));
        let origin = url.ok_or_else(wrong)?.origin().ascii_serialization();
        let account = key.principal();
        let issued = now();
        let expires = issued + life.as_millis() as Millis;
        let signature = key.sign(message(&site, account, issued, expires).as_bytes());
        Ok(Self { origin, proof: Proof { account, issued, expires, signature } })
    }

    /// When it ends, if it has not been used.
    pub fn expires(&self) -> Millis {
        self.proof.expires
    }
}

impl fmt::Display for SignInLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Proof { account, issued, expires, signature } = self.proof;
        let signature = BASE64URL_NOPAD.encode(&signature);
        write!(f, "{}/hm/sign-in?proof={account}.{issued}.{expires}.{signature}", self.origin)
    }
}

impl fmt::Debug for SignInLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SignInLink({}, until {})", self.proof.account, self.proof.expires)
    }
}

impl Proof {
    fn parse(text: &str) -> Option<Self> {
        let fields: Vec<&str> = Some(text).filter(|text| text.len() <= MAX_PROOF_BYTES)?.split('.').collect();
        let [account, issued, expires, signature] = fields[..] else { return None };
        Some(Self {
            account: account.parse().ok()?,
            issued: issued.parse().ok()?,
            expires: expires.parse().ok()?,
            signature: BASE64URL_NOPAD.decode(signature.as_bytes()).ok()?.try_into().ok()?,
        })
    }

    /// What a link proves to this site now, or why it proves nothing.
    pub(super) fn check(text: &str, site: &PeerId, now: Millis) -> Result<Self, &'static str> {
        let proof = Self::parse(text.trim()).ok_or("this sign-in link is not whole: copy all of it")?;
        let Self { account, issued, expires, signature } = proof;
        if !account.verifies(message(site, account, issued, expires).as_bytes(), &signature) {
            Err("this sign-in link is not signed for this site")
        } else if issued > now {
            // If it were taken now, it would pass for a new one after a restart.
            Err("this sign-in link was made by a clock that is ahead of this site's: try it again in a moment")
        } else if expires <= now || now.saturating_sub(issued) > Token::MAX_LIFE.as_millis() as Millis {
            Err("this sign-in link has expired: make a new one")
        } else {
            Ok(proof)
        }
    }
}

#[cfg(test)]
mod tests {
    use scrim_proto::scene;

    use super::*;

    #[test]
    fn a_link_holds_for_one_site_between_its_two_times_and_covers_them() {
        let site = PeerId::random();
        let link = SignInLink::sign(&scene::key("alice"), site, " https://Example.org/a?b", Token::MAX_LIFE).unwrap();
        let Proof { issued, expires, account, .. } = link.proof;
        let url = link.to_string();
        let text = url.strip_prefix("https://example.org/hm/sign-in?proof=").unwrap();
        let at = |text: &str, site: &PeerId, now| Proof::check(text, site, now).map(|proof| proof.account);
        assert_eq!([issued, expires - 1].map(|now| at(text, &site, now)), [Ok(account); 2]);
        assert!(at(text, &site, issued - 1).unwrap_err().contains("ahead"));
        assert!(at(text, &site, expires).unwrap_err().contains("expired"));
        assert!(at(text, &PeerId::random(), issued).unwrap_err().contains("not signed"));
        for time in [issued, expires] {
            let altered = text.replace(&time.to_string(), &(time + 1).to_string());
            assert!(at(&altered, &site, issued + 1).unwrap_err().contains("not signed"));
        }
    }
}
