//! One bucket, or one prefix in it.

use std::{path::Path, sync::Arc, time::Duration};

use object_store::{
    ObjectStore, RetryConfig,
    aws::{AmazonS3Builder, AwsAuthorizer},
    client::HttpRequestBody,
    path::Path as Key,
    prefix::PrefixStore,
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::{
    endpoint::{DEFAULT_REGION, amazon, checked_region},
    keys::Keys,
    transport::Transport,
    xml,
};
use crate::{
    buckets::{
        credentials::variable,
        location::{Location, http_url},
    },
    error::{Error, Result, with_causes},
};

const RETRIES: usize = 2;
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// What a signed query escapes.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// How long a request is borne with.
pub(crate) struct Patience {
    /// How long it may stand still.
    pub(crate) stall: Duration,
    /// If it fails later than this after it began, it is not repeated.
    pub(crate) retries: Duration,
}

pub(crate) struct S3 {
    pub(crate) store: Arc<dyn ObjectStore>,
    keys: Arc<Keys>,
    transport: Transport,
    region: String,
    bucket_url: String,
    /// Empty, or with a final slash.
    prefix: String,
}

/// One page of a listing.
pub(crate) struct Page {
    pub(crate) names: Vec<String>,
    /// What asks for the next, if there is one.
    pub(crate) next: Option<String>,
}

impl S3 {
    /// Contacts nobody.
    pub(crate) fn open(
        location: &Location,
        bucket: &str,
        prefix: &Key,
        data_dir: &Path,
        patience: &Patience,
    ) -> Result<Self> {
        let region = location.option("region").or_else(|| variable("AWS_REGION"));
        let region = checked_region(region.unwrap_or_else(|| DEFAULT_REGION.into()))?;
        let endpoint = location.option("endpoint").or_else(|| variable("AWS_ENDPOINT_URL"));
        let endpoint = http_url("the endpoint", &endpoint.unwrap_or_else(|| amazon("s3", &region)))?;
        let keys = Arc::new(Keys::find(data_dir, location.option("profile").as_deref(), &region)?);
        let transport = Transport::new(patience.stall, endpoint.starts_with("https:"))?;
        // With its keys given, and nothing taken from the environment, the client asks no one for credentials.
        let builder = AmazonS3Builder::new()
            .with_credentials(keys.clone())
            .with_http_connector(transport.clone())
            .with_bucket_name(bucket)
            .with_region(&region)
            .with_endpoint(&endpoint)
            .with_retry(RetryConfig {
                max_retries: RETRIES,
                retry_timeout: patience.retries,
                ..RetryConfig::default()
            });
        let store = builder.build().map_err(|error| Error::Request(format!("{location}: {error}")))?;
        Ok(Self {
            store: Arc::new(PrefixStore::new(store, prefix.clone())),
            keys,
            transport,
            region,
            bucket_url: format!("{endpoint}/{bucket}"),
            prefix: if prefix.as_ref().is_empty() { String::new() } else { format!("{prefix}/") },
        })
    }

    pub(crate) fn redact(&self, text: String) -> String {
        self.keys.redact(text)
    }

    /// The names of the objects directly under the prefix. A key may be any text, while `object_store` lists only
    /// those that are tidy paths. An error has yet to be redacted.
    pub(crate) async fn list(&self, page: Option<&str>) -> Result<Page> {
        let mut url = format!("{}?delimiter=%2F&encoding-type=url&list-type=2", self.bucket_url);
        let prefix = Some(self.prefix.as_str()).filter(|prefix| !prefix.is_empty());
        for (name, value) in [("continuation-token", page), ("prefix", prefix)] {
            url.extend(value.map(|value| format!("&{name}={}", utf8_percent_encode(value, ESCAPED))));
        }
        let listing = read_page(&self.get(&url).await?, &self.prefix)?;
        if page.is_some() && listing.next.as_deref() == page {
            return Err(Error::request("the listing's next page is the same page"));
        }
        Ok(listing)
    }

    async fn get(&self, url: &str) -> Result<String> {
        let mut retries = 0;
        loop {
            let mut request = http::Request::get(url).body(HttpRequestBody::empty()).map_err(Error::request)?;
            let keys = self.keys.get().await.map_err(Error::Request)?;
            AwsAuthorizer::new(&keys, "s3", &self.region).try_authorize(&mut request, None).map_err(Error::request)?;
            let (may_pass, cause) = match self.transport.exchange(request).await {
                Ok(answer) => {
                    let status = answer.status();
                    let body = String::from_utf8_lossy(answer.body());
                    if status.is_success() {
                        return Ok(body.into_owned());
                    }
                    let may_pass = status.is_server_error() || status == http::StatusCode::TOO_MANY_REQUESTS;
                    (may_pass, format!("the listing was answered with {status}: {}", xml::complaint(&body)))
                }
                Err(error) => (true, format!("the listing failed: {}", with_causes(&error))),
            };
            if !may_pass || retries == RETRIES {
                return Err(Error::Request(cause));
            }
            retries += 1;
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}

/// An answer that is not a whole listing is an error, or every file would count as lost.
fn read_page(answer: &str, prefix: &str) -> Result<Page> {
    let next = xml::text(answer, "NextContinuationToken").filter(|token| !token.is_empty());
    let truncated = xml::text(answer, "IsTruncated").map_or(next.is_some(), |text| text.trim() == "true");
    if !(answer.contains("</ListBucket") || answer.contains("<ListBucketResult/>")) || truncated && next.is_none() {
        return Err(Error::request("the answer is not a whole listing"));
    }
    // Not every server encodes keys when it is asked to.
    let encoded = xml::text(answer, "EncodingType").is_some_and(|kind| kind == "url");
    let name = |key: String| {
        let key =
            if encoded { percent_decode_str(&key.replace('+', " ")).decode_utf8_lossy().into_owned() } else { key };
        key.strip_prefix(prefix).filter(|name| !name.contains('/')).map(str::to_owned)
    };
    Ok(Page { names: xml::texts(answer, "Key").filter_map(name).collect(), next: next.filter(|_| truncated) })
}

#[cfg(test)]
mod tests {
    use super::read_page;

    #[test]
    fn a_listing_is_read_whether_or_not_its_server_encodes_keys_and_only_if_it_is_whole() {
        let read = |inside: &str| read_page(&format!("<ListBucketResult>{inside}</ListBucketResult>"), "a b+/");
        let plain = "<Key>a b+/x%20</Key><Key>a b+//y</Key><Key>a b+/z/</Key><Key>other</Key>";
        assert_eq!(read(plain).unwrap().names, ["x%20"]);
        assert_eq!(read("<Key>a+b%2B/x%01</Key><EncodingType>url</EncodingType>").unwrap().names, ["x\u{1}"]);
        assert!(read("<IsTruncated>true</IsTruncated>").is_err());
        assert!(read_page("<html>Sign in to use this network</html>", "").is_err());
    }
}
