//! Bearer tokens: an account's signed word that, for a short time, requests to one site are its own.

use std::{fmt, time::Duration};

use data_encoding::BASE64URL_NOPAD;
use libp2p::PeerId;
use scrim_proto::{Millis, Principal, Signer, auth::MAX_SKEW};
use scrim_storage::now;

use crate::error::{Error, Result};

const PREFIX: &str = "scrim1";
const MAX_TOKEN_BYTES: usize = 256;

/// What makes an HTTP request an account's. Its `Display` is the secret that follows `Authorization: Bearer`.
#[derive(Clone)]
pub struct Token {
    account: Principal,
    expires: Millis,
    signature: scrim_proto::Signature,
}

/// What the account signs. A blob and an Authenticate proof sign a CBOR map, which never starts with this letter.
fn message(site: &PeerId, account: Principal, expires: Millis) -> String {
    format!("scrim http token 1\n{site}\n{account}\n{expires}")
}

impl Token {
    /// The longest that a token may last.
    pub const MAX_LIFE: Duration = Duration::from_secs(3600);

    /// Signs a token that only the site with this peer id takes.
    pub fn sign(key: &(impl Signer + ?Sized), site: PeerId, life: Duration) -> Result<Self> {
        if life.is_zero() || life > Self::MAX_LIFE {
            return Err(Error::request("a token's life is more than zero, and an hour at most"));
        }
        let (account, expires) = (key.principal(), now() + life.as_millis() as Millis);
        Ok(Self { account, expires, signature: key.sign(message(&site, account, expires).as_bytes()) })
    }

    /// When it ends.
    pub fn expires(&self) -> Millis {
        self.expires
    }

    fn parse(text: &str) -> Option<Self> {
        let fields: Vec<&str> = Some(text).filter(|text| text.len() <= MAX_TOKEN_BYTES)?.split('.').collect();
        let [PREFIX, account, expires, signature] = fields[..] else { return None };
        let signature = BASE64URL_NOPAD.decode(signature.as_bytes()).ok()?.try_into().ok()?;
        Some(Self { account: account.parse().ok()?, expires: expires.parse().ok()?, signature })
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX}.{}.{}.{}", self.account, self.expires, BASE64URL_NOPAD.encode(&self.signature))
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Token({}, until {})", self.account, self.expires)
    }
}

/// The account that a token proves to this site now, or why it proves none.
pub(super) fn check(text: &str, site: &PeerId, now: Millis) -> Result<Principal, &'static str> {
    let Token { account, expires, signature } =
        Token::parse(text).ok_or("the token is malformed: make one with `scrim token`")?;
    if expires <= now {
        Err("the token has expired")
    } else if expires - now > Token::MAX_LIFE.as_millis() as Millis + MAX_SKEW {
        Err("the token ends more than an hour from now, by this site's clock")
    } else if !account.verifies(message(site, account, expires).as_bytes(), &signature) {
        Err("the token is not signed by its account for this site")
    } else {
        Ok(account)
    }
}

#[cfg(test)]
mod tests {
    use scrim_proto::scene;

    use super::*;

    #[test]
    fn a_token_holds_for_one_site_and_only_in_its_last_hour() {
        let (key, site) = (scene::key("alice"), PeerId::random());
        let token = Token::sign(&key, site, Token::MAX_LIFE).unwrap();
        let at = |site: &PeerId, before_end: Millis| check(&token.to_string(), site, token.expires - before_end);
        assert_eq!(at(&site, 1), Ok(key.principal()));
        assert_eq!(at(&site, 3_600_000 + MAX_SKEW), Ok(key.principal()));
        assert!(at(&site, 3_600_001 + MAX_SKEW).unwrap_err().contains("more than an hour"));
        assert!(at(&site, 0).unwrap_err().contains("expired"));
        assert!(at(&PeerId::random(), 1).unwrap_err().contains("for this site"));
    }

    #[test]
    fn the_signature_covers_the_account_and_the_end() {
        let site = PeerId::random();
        let token = Token::sign(&scene::key("alice"), site, Duration::from_secs(60)).unwrap();
        let later = Token { expires: token.expires + 1, ..token };
        let other = Token { account: scene::key("bob").principal(), ..token };
        for altered in [later, other] {
            assert!(check(&altered.to_string(), &site, now()).unwrap_err().contains("not signed"));
        }
    }

    #[test]
    fn what_a_token_signs_is_no_cbor_map() {
        let message = message(&PeerId::random(), scene::key("alice").principal(), now());
        assert_ne!(message.as_bytes()[0] >> 5, 5);
        assert!(scrim_proto::Blob::decode(message.as_bytes()).is_none_or(|blob| blob.is_err()));
    }
}
