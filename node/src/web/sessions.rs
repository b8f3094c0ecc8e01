//! The browsers that are signed in, and the links that have been used. A restart ends them all.

use std::{collections::VecDeque, num::NonZeroUsize};

use data_encoding::BASE64URL_NOPAD;
use lru::LruCache;
use parking_lot::Mutex;
use scrim_proto::{Millis, Principal, block::sha256};

const ACCOUNTS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
const BROWSERS_AN_ACCOUNT: usize = 16;

struct Session {
    /// Of the cookie, so that the time of a comparison tells nothing.
    hash: [u8; 32],
    ends: Millis,
}

struct Member {
    /// When the latest link that it used was made.
    used: Millis,
    sessions: VecDeque<Session>,
}

struct Table {
    members: LruCache<Principal, Member>,
    /// No link that was made before this is taken from an account that is not remembered.
    forgotten: Millis,
}

pub(super) struct Sessions(Mutex<Table>);

/// A cookie is `ACCOUNT.SECRET`.
fn account_in(cookie: &str) -> Option<Principal> {
    cookie.split_once('.').filter(|_| cookie.len() < 128)?.0.parse().ok()
}

impl Sessions {
    pub(super) const LIFE: Millis = 7 * 24 * 3_600_000;

    pub(super) fn since(started: Millis) -> Self {
        Self(Mutex::new(Table { members: LruCache::sparse(ACCOUNTS), forgotten: started }))
    }

    /// Uses up the account's link that was made at `issued`, and all its earlier ones. Returns the new cookie.
    pub(super) fn begin(&self, account: Principal, issued: Millis, now: Millis) -> Result<String, &'static str> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret).map_err(|_| "the site's system gives no random numbers")?;
        let cookie = format!("{account}.{}", BASE64URL_NOPAD.encode(&secret));
        let mut table = self.0.lock();
        if issued <= table.members.peek(&account).map_or(table.forgotten, |member| member.used) {
            return Err("this sign-in link or a later one has been used, or the site has restarted: make a new one");
        }
        let mut sessions = table.members.pop(&account).map(|member| member.sessions).unwrap_or_default();
        sessions.push_front(Session { hash: sha256(cookie.as_bytes()), ends: now + Self::LIFE });
        sessions.truncate(BROWSERS_AN_ACCOUNT);
        if let Some((_, oldest)) = table.members.push(account, Member { used: issued, sessions }) {
            table.forgotten = table.forgotten.max(oldest.used);
        }
        Ok(cookie)
    }

    /// Whose session a cookie is, if it has not ended.
    pub(super) fn account(&self, cookie: &str, now: Millis) -> Option<Principal> {
        let account = account_in(cookie)?;
        let hash = sha256(cookie.as_bytes());
        let table = self.0.lock();
        let mut sessions = table.members.peek(&account)?.sessions.iter();
        sessions.any(|session| session.hash == hash && now < session.ends).then_some(account)
    }

    pub(super) fn end(&self, cookie: &str) {
        let Some(account) = account_in(cookie) else { return };
        let hash = sha256(cookie.as_bytes());
        if let Some(member) = self.0.lock().members.peek_mut(&account) {
            member.sessions.retain(|session| session.hash != hash);
        }
    }
}

#[cfg(test)]
mod tests {
    use scrim_proto::{Signer, scene};

    use super::*;

    #[test]
    fn a_session_ends_with_its_time_its_sign_out_or_sixteen_later_ones() {
        let [alice, bob] = ["alice", "bob"].map(|name| scene::key(name).principal());
        let sessions = Sessions::since(10);
        let bobs = sessions.begin(bob, 11, 20).unwrap();
        let cookies = Vec::from_iter((11..28).map(|issued| sessions.begin(alice, issued, 30).unwrap()));
        sessions.end(&cookies[2]);
        let live = Vec::from_iter(cookies[..4].iter().map(|cookie| sessions.account(cookie, 40)));
        assert_eq!(live, [None, Some(alice), None, Some(alice)]);
        assert_eq!([19, 20].map(|now| sessions.account(&bobs, Sessions::LIFE + now)), [Some(bob), None]);
        assert_eq!(sessions.account(&bobs.replace(&bob.to_string(), &alice.to_string()), 40), None);
    }

    #[test]
    fn a_used_link_stays_used_when_its_account_is_forgotten() {
        let [alice, bob] = ["alice", "bob"].map(|name| scene::key(name).principal());
        let sessions = Sessions::since(10);
        sessions.0.lock().members.resize(NonZeroUsize::MIN);
        assert!(sessions.begin(alice, 9, 30).is_err());
        assert!(sessions.begin(alice, 20, 30).is_ok() && sessions.begin(alice, 20, 30).is_err());
        assert!(sessions.begin(bob, 15, 30).is_ok() && sessions.begin(alice, 20, 30).is_err());
        assert!(sessions.begin(alice, 21, 30).is_ok());
    }
}
