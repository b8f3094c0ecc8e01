//! Which resources a reconciliation, a push or an export is about.

use std::collections::BTreeSet;

use scrim_proto::{Kind, Resource, ResourceError, Space, path_within, wire};

/// How far below its resource a filter reaches.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Depth {
    /// The resource alone.
    Exact,
    /// The resource and its children.
    Children,
    /// The resource and all below it.
    Subtree,
}

impl Depth {
    /// Whether a filter of this depth on `top` takes in `path`.
    pub(crate) fn covers(self, top: &str, path: &str) -> bool {
        match self {
            Self::Exact => path == top,
            Self::Children => path_within(path, top) && path[top.len()..].matches('/').count() <= 1,
            Self::Subtree => path_within(path, top),
        }
    }
}

/// A resource, and how much below it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Filter {
    /// The resource.
    pub resource: Resource,
    /// How much below it.
    pub depth: Depth,
}

/// Some filters. With a view, they select a set of blobs: the resources' own, and their related material.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Scope {
    pub(super) filters: BTreeSet<Filter>,
    /// If set, only these types are selected directly. Links are still followed to any.
    pub(super) kinds: Option<BTreeSet<Kind>>,
}

impl FromIterator<Filter> for Scope {
    fn from_iter<I: IntoIterator<Item = Filter>>(filters: I) -> Self {
        Self { filters: filters.into_iter().collect(), kinds: None }
    }
}

impl Scope {
    /// One resource, to a depth.
    pub fn of(resource: Resource, depth: Depth) -> Self {
        Self::from_iter([Filter { resource, depth }])
    }

    /// The same, for a path that someone typed and another node may hold composed or decomposed.
    #[doc(hidden)]
    pub fn of_typed(resource: &Resource, depth: Depth) -> Self {
        resource.spellings().into_iter().map(|resource| Filter { resource, depth }).collect()
    }

    /// The same filters, for one type of blob.
    pub fn only(self, kind: Kind) -> Self {
        Self { kinds: Some([kind].into()), ..self }
    }

    /// Reads a request's filters.
    pub fn from_wire(filters: &[wire::Filter]) -> Result<Self, ResourceError> {
        let filter = |filter: &wire::Filter| {
            let depth = match filter {
                wire::Filter { recursive: true, .. } => Depth::Subtree,
                wire::Filter { depth_one: true, .. } => Depth::Children,
                _ => Depth::Exact,
            };
            filter.resource.parse().map(|resource| Filter { resource, depth })
        };
        let names = filters.iter().flat_map(|filter| &filter.types);
        let kinds = filters
            .iter()
            .all(|filter| !filter.types.is_empty())
            .then(|| names.filter_map(|name| name.parse().ok()).collect());
        Ok(Self { filters: filters.iter().map(filter).collect::<Result<_, _>>()?, kinds })
    }

    /// The filters for a request.
    pub fn to_wire(&self) -> Vec<wire::Filter> {
        let filter = |Filter { resource, depth }: &Filter| wire::Filter {
            resource: resource.to_string(),
            recursive: *depth == Depth::Subtree,
            depth_one: *depth == Depth::Children,
            types: self.kinds.iter().flatten().map(Kind::to_string).collect(),
        };
        self.filters.iter().map(filter).collect()
    }

    /// Its filters.
    pub fn filters(&self) -> impl Iterator<Item = &Filter> {
        self.filters.iter()
    }

    /// The space of which it selects everything, if it selects nothing else.
    pub(super) fn whole_space(&self) -> Option<Space> {
        let Filter { resource, depth } = self.filters.first()?;
        let is_whole = resource.path().is_empty() && *depth == Depth::Subtree;
        (is_whole && self.filters.len() == 1 && self.kinds.is_none()).then(|| resource.space())
    }

    pub(super) fn takes(&self, kind: Option<Kind>) -> bool {
        self.kinds.as_ref().is_none_or(|kinds| kind.is_some_and(|kind| kinds.contains(&kind)))
    }
}
