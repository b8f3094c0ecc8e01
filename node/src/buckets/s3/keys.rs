//! The keys that requests are signed with now: stored ones, or a role's, which are renewed before they end.

use std::{collections::VecDeque, fmt, path::Path, sync::Arc};

use futures::future::BoxFuture;
use object_store::{CredentialProvider, aws::AwsCredential};
use parking_lot::Mutex;
use scrim_proto::Millis;
use scrim_storage::now;

use super::role::{Lease, Role};
use crate::{
    buckets::credentials::{Credentials, variable},
    error::Result,
};

/// A role's keys are renewed halfway through their life, and at least this often.
const LONGEST_USE: Millis = 15 * 60_000;
/// The least time between two requests for keys.
const SHORTEST_USE: Millis = 1000;
/// How long keys that could not be renewed are used before the next try, at most.
const AFTER_FAILURE: Millis = 30_000;
/// How many sets of keys are cut out of errors. A request that is under way has one of the last.
const REMEMBERED: usize = 4;

pub(super) struct Keys {
    role: Option<(Role, reqwest::Client)>,
    /// Held while a role is asked, so that one request asks for all.
    asking: tokio::sync::Mutex<()>,
    current: Mutex<Current>,
    used: Mutex<VecDeque<Credentials>>,
}

struct Current {
    keys: Result<Arc<AwsCredential>, String>,
    expires: Millis,
    renew: Millis,
}

fn for_signing(Credentials { key_id, secret, token }: &Credentials) -> Arc<AwsCredential> {
    let token = token.as_deref().cloned();
    Arc::new(AwsCredential { key_id: key_id.to_string(), secret_key: secret.to_string(), token })
}

impl Keys {
    /// A named profile always means stored keys. Contacts nobody.
    pub(super) fn find(data_dir: &Path, profile: Option<&str>, region: &str) -> Result<Self> {
        if profile.is_none()
            && let Some(role) = Role::chosen(variable, region)?
        {
            return Self::of(role);
        }
        let stored = Credentials::find(data_dir, profile)?.checked()?;
        let current = Current { keys: Ok(for_signing(&stored)), expires: Millis::MAX, renew: Millis::MAX };
        Ok(Self { role: None, asking: ().into(), current: current.into(), used: Mutex::new([stored].into()) })
    }

    fn of(role: Role) -> Result<Self> {
        let client = role.client()?;
        let current = Current { keys: Err(String::new()), expires: 0, renew: 0 };
        Ok(Self { role: Some((role, client)), asking: ().into(), current: current.into(), used: Mutex::default() })
    }

    pub(super) async fn get(&self) -> Result<Arc<AwsCredential>, String> {
        let _asking = match self.asking.try_lock() {
            Ok(asking) => asking,
            // The source may hang, and others need not wait for it while the old keys last.
            Err(_) if now() < self.current.lock().expires => return self.current.lock().keys.clone(),
            Err(_) => self.asking.lock().await,
        };
        let Some((role, client)) = self.role.as_ref().filter(|_| self.current.lock().renew <= now()) else {
            return self.current.lock().keys.clone();
        };
        let lease = role.lease(client).await;
        let mut current = self.current.lock();
        let longest = match lease {
            // Keys that seem to have ended are still tried: the clock that counts is the server's.
            Ok(Lease { credentials, expires }) => {
                current.keys = Ok(for_signing(&credentials));
                current.expires = expires.as_millisecond();
                let mut used = self.used.lock();
                used.retain(|old| *old != credentials);
                used.push_front(credentials);
                used.truncate(REMEMBERED);
                LONGEST_USE
            }
            Err(cause) if now() < current.expires => {
                tracing::warn!("the keys for S3 are not renewed yet: {}", scrim_proto::text::printable(&cause));
                AFTER_FAILURE
            }
            Err(cause) => {
                current.keys = Err(cause);
                SHORTEST_USE
            }
        };
        current.renew = now() + ((current.expires - now()) / 2).clamp(SHORTEST_USE, longest);
        current.keys.clone()
    }

    /// A server's error may quote the request that it refuses.
    pub(super) fn redact(&self, text: String) -> String {
        self.used.lock().iter().fold(text, |text, credentials| credentials.redact(text))
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}

impl CredentialProvider for Keys {
    type Credential = AwsCredential;

    fn get_credential<'a, 'call>(&'a self) -> BoxFuture<'call, object_store::Result<Arc<AwsCredential>>>
    where
        'a: 'call,
        Self: 'call,
    {
        let failed = |cause: String| object_store::Error::Generic { store: "S3", source: cause.into() };
        Box::pin(async move { self.get().await.map_err(failed) })
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use tokio::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn a_source_that_hangs_holds_up_one_request_until_the_keys_end() {
        let source = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let variable = |name: &str| match name {
            "SCRIM_S3_CREDENTIALS" => Some("container".into()),
            "AWS_CONTAINER_CREDENTIALS_FULL_URI" => Some(format!("http://{}", source.local_addr().unwrap())),
            _ => None,
        };
        let keys = Keys::of(Role::chosen(variable, "here").unwrap().unwrap()).unwrap();
        let old = Arc::new(AwsCredential { key_id: "old".into(), secret_key: "secret".into(), token: None });
        *keys.current.lock() = Current { keys: Ok(old.clone()), expires: Millis::MAX, renew: 0 };
        let mut renewing = Box::pin(keys.get());
        assert!((&mut renewing).now_or_never().is_none());
        assert_eq!(keys.get().now_or_never(), Some(Ok(old)));
        keys.current.lock().expires = now();
        assert!(keys.get().now_or_never().is_none());
    }
}
