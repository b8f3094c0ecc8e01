//! All that a page depends on, besides its visitor's view.

use http::{HeaderMap, header, request::Parts};
use scrim_proto::{Principal, Resource};
use scrim_storage::{Concealed, Subject};

use crate::{
    http::Failure,
    web::{site::Site, visitor},
};

/// The parameters that any page reads.
const PARAMETERS: [&str; 8] = ["after", "comments", "l", "page", "proof", "q", "v", "versions"];

#[derive(Debug)]
pub(super) struct Ask {
    /// The site's URL as the visitor has it.
    pub(super) origin: String,
    pub(super) path: String,
    parameters: Vec<(String, String)>,
    /// The account of the browser's session.
    pub(super) signed_in: Option<Principal>,
    pub(super) within: Option<Vec<Resource>>,
    pub(super) all_spaces: bool,
    pub(super) concealed: Concealed,
}

impl Ask {
    /// What a request asks for, and who asks. A member's link from elsewhere opens a private page.
    pub(super) fn read(site: &Site, parts: &Parts) -> Result<(Self, Subject), Failure> {
        let signed_in = visitor::signed_in(parts, site, visitor::Arrival::ByAnyLink);
        let subject = visitor::subject(parts, site, signed_in)?;
        let pairs = url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let ask = Self {
            origin: visitor::origin(parts, &site.parts.config)?,
            path: parts.uri.path().to_owned(),
            parameters: pairs.into_owned().filter(|(name, _)| PARAMETERS.contains(&name.as_str())).collect(),
            signed_in,
            within: subject.within.clone(),
            all_spaces: site.parts.config.all_spaces,
            concealed: site.parts.concealed,
        };
        Ok((ask, subject))
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Which part of a long list is meant, counted from 1.
    pub(super) fn part(&self, name: &str) -> Result<usize, Failure> {
        let number = self.get(name).filter(|text| !text.is_empty()).map_or(Some(1), |text| text.parse::<u16>().ok());
        let number = number.filter(|&number| number > 0).map(usize::from);
        number.ok_or_else(|| Failure::bad_request(format!("`{name}` must be from 1 to 65,535")))
    }

    /// Its parameters again, with their `?`.
    pub(super) fn query(&self) -> String {
        let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.parameters).finish();
        if query.is_empty() { query } else { format!("?{query}") }
    }
}

/// Whether a client likes HTML better than JSON, as a browser does. One that takes anything is a program.
pub(in crate::web) fn wants_html(headers: &HeaderMap) -> bool {
    let weight = |wanted: &str| {
        let items = headers.get_all(header::ACCEPT).into_iter().flat_map(|line| line.to_str().unwrap_or("").split(','));
        let weights = items.filter_map(|item| {
            let mut fields = item.split(';').map(str::trim);
            fields.next().filter(|media| media.eq_ignore_ascii_case(wanted))?;
            fields.find_map(|field| field.strip_prefix("q=")).map_or(Some(1.0), |weight| weight.parse().ok())
        });
        weights.fold(0.0, f32::max)
    };
    weight("text/html") > weight("application/json")
}
