//! What requests to the operator's own services have in common.

use std::time::Duration;

use reqwest::{ClientBuilder, Response};
use zeroize::Zeroizing;

/// A handshake takes several round trips, and uploads may be filling the line.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_SHORT_BODY_BYTES: usize = 64 << 10;

/// The way to a service.
#[derive(Clone, Copy)]
pub(crate) enum Route {
    /// As `HTTP_PROXY`, `HTTPS_PROXY`, `ALL_PROXY` and `NO_PROXY` say: for buckets and purges.
    ByEnvironment,
    /// For credentials, which a proxy would see, or would get for its own machine.
    Direct,
}

impl Route {
    pub(crate) fn client(self) -> ClientBuilder {
        let builder = reqwest::Client::builder().connect_timeout(CONNECT_TIMEOUT).user_agent("scrim");
        match self {
            Self::ByEnvironment => builder,
            Self::Direct => builder.no_proxy(),
        }
    }
}

/// The body of an answer that should be short. Past 64 KiB it is cut off.
pub(crate) async fn short_body(mut response: Response) -> reqwest::Result<Zeroizing<String>> {
    let mut body = Zeroizing::new(Vec::new());
    while body.len() < MAX_SHORT_BODY_BYTES
        && let Some(chunk) = response.chunk().await?
    {
        body.extend_from_slice(&chunk);
    }
    body.truncate(MAX_SHORT_BODY_BYTES);
    Ok(Zeroizing::new(String::from_utf8_lossy(&body).into_owned()))
}
