//! Asks for a role's short-lived credentials, from the one source that the operator turned on.

use std::{path::PathBuf, time::Duration};

use jiff::Timestamp;
use reqwest::{Client, RequestBuilder, header, redirect::Policy};
use url::{Host, Url, form_urlencoded};
use zeroize::Zeroizing;

use super::{endpoint::amazon, xml};
use crate::{
    buckets::{
        credentials::{Credentials, Secret, read},
        outbound::{Route, short_body},
    },
    error::{Error, Result, with_causes},
    tasks::blocking,
};

/// The variable that turns a role on. Amazon's own variables never do.
const SWITCH: &str = "SCRIM_S3_CREDENTIALS";
const TIMEOUT: Duration = Duration::from_secs(10);
/// The agents of ECS and of EKS, which speak plain HTTP on the container's own host.
const AGENTS: [&str; 3] = ["169.254.170.2", "169.254.170.23", "[fd00:ec2::23]"];

/// What a request proves itself with.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Proof {
    /// It is replaced from time to time, so it is read for each request.
    File(PathBuf),
    Text(Secret),
}

#[derive(Debug, PartialEq, Eq)]
enum Source {
    WebIdentity { token: Proof, role: String, session: String },
    Container { token: Option<Proof> },
    Instance,
}

pub(super) struct Role {
    source: Source,
    url: Url,
}

/// Credentials, and when they end.
pub(super) struct Lease {
    pub(super) credentials: Credentials,
    pub(super) expires: Timestamp,
}

impl Proof {
    async fn text(&self) -> Result<Secret> {
        match self.clone() {
            Self::Text(text) => Ok(text),
            Self::File(path) => {
                blocking(move || {
                    let text = read(&path)?.filter(|text| !text.trim().is_empty());
                    let text =
                        text.ok_or_else(|| Error::Request(format!("there is no token in {}", path.display())))?;
                    Ok::<_, Error>(Zeroizing::new(text.trim().to_owned()))
                })
                .await
            }
        }
    }
}

fn parse_url(text: &str) -> Result<Url> {
    let plain =
        |url: &Url| matches!(url.scheme(), "http" | "https") && url.username().is_empty() && url.password().is_none();
    Url::parse(text).ok().filter(plain).ok_or_else(|| {
        Error::request("the endpoint for credentials must be an http:// or https:// URL with no user or password")
    })
}

/// A token and keys cross no network in the clear.
fn confidential(url: Url, agents: &[&str]) -> Result<Url> {
    let loopback = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    };
    let host = url.host_str().unwrap_or_default();
    if url.scheme() == "https" || loopback || agents.contains(&host) {
        return Ok(url);
    }
    Err(Error::Request(format!("credentials from {host} would cross the network in the clear: use https://")))
}

impl Role {
    /// The role that these variables turn on, if they do. Contacts nobody.
    pub(super) fn chosen(variable: impl Fn(&str) -> Option<String>, region: &str) -> Result<Option<Self>> {
        let Some(choice) = variable(SWITCH) else { return Ok(None) };
        let missing = |what: &str| Error::Request(format!("{SWITCH}={choice} needs {what}"));
        let needed = |name: &str| variable(name).ok_or_else(|| missing(name));
        let is = |name: &str, value: &str| variable(name).is_some_and(|set| set.eq_ignore_ascii_case(value));
        let (source, url) = match choice.as_str() {
            "keys" => return Ok(None),
            "web-identity" => {
                let source = Source::WebIdentity {
                    token: Proof::File(needed("AWS_WEB_IDENTITY_TOKEN_FILE")?.into()),
                    role: needed("AWS_ROLE_ARN")?,
                    session: variable("AWS_ROLE_SESSION_NAME").unwrap_or_else(|| "scrim".into()),
                };
                let url = variable("AWS_ENDPOINT_URL_STS").or_else(|| variable("AWS_ENDPOINT_URL"));
                (source, confidential(parse_url(&url.unwrap_or_else(|| amazon("sts", region)))?, &[])?)
            }
            "container" => {
                let relative = variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
                    .map(|path| format!("http://{}/{}", AGENTS[0], path.trim_start_matches('/')));
                let url = relative.or_else(|| variable("AWS_CONTAINER_CREDENTIALS_FULL_URI")).ok_or_else(|| {
                    missing("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI or AWS_CONTAINER_CREDENTIALS_FULL_URI")
                })?;
                let file = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE").map(|path| Proof::File(path.into()));
                let text = variable("AWS_CONTAINER_AUTHORIZATION_TOKEN").map(|text| Proof::Text(text.into()));
                (Source::Container { token: file.or(text) }, confidential(parse_url(&url)?, &AGENTS)?)
            }
            "instance" if is("AWS_EC2_METADATA_DISABLED", "true") => {
                return Err(missing("the metadata service, which AWS_EC2_METADATA_DISABLED forbids"));
            }
            "instance" => {
                let ipv6 = is("AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE", "IPv6");
                let usual = if ipv6 { "http://[fd00:ec2::254]" } else { "http://169.254.169.254" };
                (
                    Source::Instance,
                    parse_url(variable("AWS_EC2_METADATA_SERVICE_ENDPOINT").as_deref().unwrap_or(usual))?,
                )
            }
            _ => return Err(Error::Request(format!("{SWITCH} must be keys, web-identity, container or instance"))),
        };
        Ok(Some(Self { source, url }))
    }

    /// A client that reaches this role's endpoint and no other.
    pub(super) fn client(&self) -> Result<Client> {
        let builder = Route::Direct.client().redirect(Policy::none()).timeout(TIMEOUT).pool_max_idle_per_host(0);
        let builder = if self.url.scheme() == "https" { builder } else { builder.tls_certs_only([]) };
        builder.build().map_err(|error| Error::Request(with_causes(&error)))
    }

    /// An error holds no secret.
    pub(super) async fn lease(&self, client: &Client) -> Result<Lease, String> {
        let lease = match &self.source {
            Source::WebIdentity { token, role, session } => self.web_identity(client, token, role, session).await,
            Source::Container { token } => self.container(client, token.as_ref()).await,
            Source::Instance => self.instance(client).await,
        };
        lease.map_err(|cause| format!("no credentials came from {}: {cause}", self.url.origin().ascii_serialization()))
    }

    async fn web_identity(&self, client: &Client, token: &Proof, role: &str, session: &str) -> Result<Lease> {
        let token = token.text().await?;
        let fields = [
            ("Action", "AssumeRoleWithWebIdentity"),
            ("Version", "2011-06-15"),
            ("RoleArn", role),
            ("RoleSessionName", session),
            ("WebIdentityToken", token.as_str()),
        ];
        let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let request = client.post(self.url.clone()).header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
        let answer = ask(request.body(form), Some(&token)).await?;
        Lease::read("SessionToken", |name| xml::text(&answer, name))
    }

    async fn container(&self, client: &Client, token: Option<&Proof>) -> Result<Lease> {
        let request = client.get(self.url.clone());
        let answer = match token {
            Some(token) => {
                let token = token.text().await?;
                ask(request.header(header::AUTHORIZATION, token.as_str()), Some(&token)).await?
            }
            None => ask(request, None).await?,
        };
        Lease::from_json(&answer)
    }

    /// Version 2 of the metadata service, which wants a token first.
    async fn instance(&self, client: &Client) -> Result<Lease> {
        let latest = format!("{}/latest", self.url.as_str().trim_end_matches('/'));
        let request = client.put(format!("{latest}/api/token")).header("x-aws-ec2-metadata-token-ttl-seconds", "60");
        let token = ask(request.header(header::CONTENT_LENGTH, "0"), None).await?;
        let get = |role: &str| {
            let request = client.get(format!("{latest}/meta-data/iam/security-credentials/{role}"));
            ask(request.header("x-aws-ec2-metadata-token", token.trim()), Some(&token))
        };
        let roles = get("").await?;
        let role = roles.split_whitespace().next().ok_or_else(|| Error::request("the instance has no role"))?;
        Lease::from_json(&get(role).await?)
    }
}

/// The body of a success. A refusal may quote the token that it was sent, which is cut out.
async fn ask(request: RequestBuilder, token: Option<&Secret>) -> Result<Secret> {
    let failed = |error: reqwest::Error| Error::Request(with_causes(&error.without_url()));
    let response = request.send().await.map_err(failed)?;
    let status = response.status();
    let body = short_body(response).await.map_err(failed)?;
    if status.is_success() {
        return Ok(body);
    }
    let mut complaint = xml::complaint(&body);
    if let Some(token) = token.map(|token| token.trim()).filter(|token| !token.is_empty()) {
        let encoded: String = form_urlencoded::byte_serialize(token.as_bytes()).collect();
        complaint = complaint.replace(token, "[redacted]").replace(&encoded, "[redacted]");
    }
    Err(Error::Request(format!("it answered with {status}: {complaint}")))
}

impl Lease {
    fn from_json(answer: &str) -> Result<Self> {
        let json: serde_json::Value = serde_json::from_str(answer).unwrap_or_default();
        Self::read("Token", |name| json[name].as_str().map(str::to_owned))
    }

    fn read(token: &str, field: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let needed = |name: &str| {
            let value = field(name).map(|value| value.trim().to_owned()).filter(|value| !value.is_empty());
            let code = field("Code").filter(|code| code != "Success").map(|code| format!(", and says {code}"));
            let missing = || Error::Request(format!("its answer has no {name}{}", code.unwrap_or_default()));
            value.map(Zeroizing::new).ok_or_else(missing)
        };
        let credentials = Credentials {
            key_id: needed("AccessKeyId")?,
            secret: needed("SecretAccessKey")?,
            token: Some(needed(token)?),
        };
        let expires = needed("Expiration")?.parse().map_err(|_| Error::request("its Expiration is no time"))?;
        Ok(Self { credentials: credentials.checked()?, expires })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where a role would be asked for. Nothing is asked.
    fn endpoint(variables: &[(&str, &str)], region: &str) -> Result<Option<String>, String> {
        let variable = |name: &str| variables.iter().find(|(set, _)| *set == name).map(|(_, value)| (*value).into());
        Role::chosen(variable, region).map(|role| role.map(|role| role.url.into())).map_err(|error| error.to_string())
    }

    const AMBIENT: [(&str, &str); 3] = [
        ("AWS_WEB_IDENTITY_TOKEN_FILE", "/token"),
        ("AWS_ROLE_ARN", "arn:aws:iam::1:role/site"),
        ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/v2/credentials/1?a=b"),
    ];

    #[test]
    fn only_the_switch_chooses_a_role_and_each_has_its_usual_endpoint() {
        let with = |more: &[(&str, &str)], region| endpoint(&[more, &AMBIENT].concat(), region).unwrap();
        assert_eq!(with(&[], "eu-west-1"), None);
        assert_eq!(with(&[(SWITCH, "keys")], "eu-west-1"), None);
        for (choice, region, url) in [
            ("web-identity", "eu-west-1", "https://sts.eu-west-1.amazonaws.com/"),
            ("web-identity", "cn-north-1", "https://sts.cn-north-1.amazonaws.com.cn/"),
            ("container", "eu-west-1", "http://169.254.170.2/v2/credentials/1?a=b"),
            ("instance", "eu-west-1", "http://169.254.169.254/"),
        ] {
            assert_eq!(with(&[(SWITCH, choice)], region).unwrap(), url);
        }
        let ipv6 = [(SWITCH, "instance"), ("AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE", "ipv6")];
        assert_eq!(with(&ipv6, "eu-west-1").unwrap(), "http://[fd00:ec2::254]/");
    }

    #[test]
    fn a_wrong_setting_is_named() {
        let sts = [(SWITCH, "web-identity"), AMBIENT[0], AMBIENT[1], ("AWS_ENDPOINT_URL", "http://sts.example")];
        for (variables, words) in [
            (&[(SWITCH, "role")][..], "must be keys, web-identity, container or instance"),
            (&sts[..2], "needs AWS_ROLE_ARN"),
            (&sts[..], "in the clear"),
            (&[(SWITCH, "container")][..], "needs AWS_CONTAINER_CREDENTIALS_RELATIVE_URI or"),
            (&[(SWITCH, "instance"), ("AWS_EC2_METADATA_DISABLED", "TRUE")][..], "AWS_EC2_METADATA_DISABLED forbids"),
        ] {
            assert!(endpoint(variables, "us-east-1").unwrap_err().contains(words), "{words}");
        }
    }

    #[test]
    fn a_container_asks_in_the_clear_only_on_its_own_host() {
        let allowed =
            |url: &str| endpoint(&[(SWITCH, "container"), ("AWS_CONTAINER_CREDENTIALS_FULL_URI", url)], "a").is_ok();
        for host in ["127.0.0.2:80", "[::1]", "localhost", "169.254.170.23", "[fd00:ec2::23]"] {
            assert!(allowed(&format!("http://{host}/v1")), "{host}");
        }
        assert!(allowed("https://agent.example/v1"));
        for host in ["agent.example", "localhost.example", "192.0.2.1", "127.0.0.1@agent.example"] {
            assert!(!allowed(&format!("http://{host}/v1")), "{host}");
        }
    }
}
