//! Where Amazon's services are, unless the operator names another server.

use crate::error::{Error, Result};

pub(super) const DEFAULT_REGION: &str = "us-east-1";

/// A region goes into a host name, and into each signature's header.
pub(super) fn checked_region(region: String) -> Result<String> {
    if region.is_empty() || !region.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)) {
        return Err(Error::Request(format!("{region:?} is not the name of a region, such as {DEFAULT_REGION}")));
    }
    Ok(region)
}

pub(super) fn amazon(service: &str, region: &str) -> String {
    let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
    format!("https://{service}.{region}.{domain}")
}
