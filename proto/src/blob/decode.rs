//! From DAG-CBOR to a [`Blob`]: the shape of each type, its rules, and its signature.

use super::*;
use crate::{
    Signature,
    cbor::{self, Fault, Item},
    ed25519::Check,
};

type Result<T> = std::result::Result<T, Invalid>;

impl Blob {
    /// Decodes and fully checks a DAG-CBOR block. `None` means that it does not claim to be a signed blob.
    pub fn verify(encoded: &[u8]) -> Option<Result<Self>> {
        read(encoded, |signer, signature| check(encoded, signer, signature).holds())
    }

    /// Does what [`Blob::verify`] does for each block, for less. `keep` takes what it needs of a blob, so that only one
    /// is decoded at a time. What it returns is dropped if the signature turns out wrong.
    #[doc(hidden)]
    pub fn verify_each<T>(blocks: &[&[u8]], keep: impl Fn(Self, &[u8]) -> Result<T>) -> Vec<Option<Result<T>>> {
        let (mut results, mut checks, mut signers) = (Vec::with_capacity(blocks.len()), Vec::new(), Vec::new());
        for (place, encoded) in blocks.iter().enumerate() {
            let blob = read(encoded, |signer, signature| {
                checks.push(check(encoded, signer, signature));
                signers.push((place, *signer));
                true
            });
            results.push(blob.map(|blob| keep(blob?, encoded)));
        }
        for ((place, signer), holds) in signers.into_iter().zip(Check::each_holds(&checks)) {
            if !holds {
                results[place] = Some(Err(Invalid::Signature(signer)));
            }
        }
        results
    }

    /// Like [`Blob::verify`], for bytes whose signature has been checked before.
    pub fn decode(encoded: &[u8]) -> Option<Result<Self>> {
        read(encoded, |_, _| true)
    }

    /// The type that a DAG-CBOR block claims, valid or not.
    pub fn claimed_kind(encoded: &[u8]) -> Option<Kind> {
        Fields::of(cbor::parse(encoded).ok()?.0)?.kind()
    }
}

/// Who signed a blob, and where in its bytes the signature lies.
pub(super) fn locate_signature(encoded: &[u8]) -> Option<(Principal, std::ops::Range<usize>)> {
    let fields = Fields::of(cbor::parse(encoded).ok()?.0)?;
    let signature: &Signature = fields.entry("sig")?.bytes()?.try_into().ok()?;
    let start = offset_of(encoded, &signature[0])?;
    Some((principal(fields.entry("signer")?)?, start..start + signature.len()))
}

/// What is signed is the blob with zeros for its signature, which lies in `encoded`.
fn check(encoded: &[u8], signer: &Principal, signature: &Signature) -> Check {
    let Some(start) = offset_of(encoded, &signature[0]) else { return Check::Decided(false) };
    let mut message = encoded.to_vec();
    message[start..start + signature.len()].fill(0);
    signer.check(&message, signature)
}

fn offset_of(bytes: &[u8], element: &u8) -> Option<usize> {
    std::ptr::from_ref(element).addr().checked_sub(bytes.as_ptr().addr())
}

fn read(encoded: &[u8], signed: impl FnOnce(&Principal, &Signature) -> bool) -> Option<Result<Blob>> {
    let (item, canonical) = match cbor::parse(encoded) {
        Ok(parsed) => parsed,
        Err(Fault::Malformed) => return Some(Err(Invalid::Rule("it is not well-formed CBOR"))),
        Err(Fault::TooDeep) => return Some(Err(Invalid::Rule("its CBOR nests more than 128 levels deep"))),
        Err(Fault::TooManyItems) => return Some(Err(Invalid::Rule("its CBOR has more than 400,000 items"))),
    };
    let fields = Fields::of(item)?;
    let kind = fields.kind()?;
    let blob = || {
        // Only the canonical form counts, so nobody but its signer can make a second blob with the same meaning.
        require(canonical, "it is not in canonical DAG-CBOR form")?;
        let signer = fields.required("signer", principal)?;
        let signature = fields.required("sig", |item| item.bytes()?.try_into().ok())?;
        let ts = fields.required("ts", Item::int)?;
        let body = match kind {
            Kind::Change => Body::Change(change(&fields)?),
            Kind::Ref => Body::Ref(reference(&fields, signer)?),
            Kind::Comment => Body::Comment(comment(&fields, signer)?),
            Kind::Capability => Body::Capability(capability(&fields, signer)?),
            Kind::Profile => Body::Profile(profile(&fields)?),
            _ => Body::Contact(contact(&fields)?),
        };
        fields.visibility()?;
        if signed(&signer, signature) { Ok(Blob { signer, ts, body }) } else { Err(Invalid::Signature(signer)) }
    };
    Some(blob())
}

fn require(holds: bool, rule: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Invalid::Rule(rule)) }
}

fn principal(item: Item<'_>) -> Option<Principal> {
    Principal::from_bytes(item.bytes()?).ok()
}

fn string(item: Item<'_>) -> Option<String> {
    item.text().map(str::to_owned)
}

fn ipld(item: Item<'_>) -> Option<Ipld> {
    serde_ipld_dagcbor::from_slice(item.encoded()).ok()
}

/// The entries of a map. A `null` reads as an absent field.
struct Fields<'a>(Vec<(&'a str, Item<'a>)>);

impl<'a> Fields<'a> {
    fn of(item: Item<'a>) -> Option<Self> {
        item.map().map(Self)
    }

    fn entry(&self, name: &str) -> Option<Item<'a>> {
        self.0.iter().find(|(key, _)| *key == name).map(|&(_, item)| item)
    }

    fn kind(&self) -> Option<Kind> {
        self.entry("type")?.text()?.parse().ok().filter(|kind: &Kind| kind.is_signed())
    }

    fn optional<T>(&self, name: &'static str, read: impl FnOnce(Item<'a>) -> Option<T>) -> Result<Option<T>> {
        self.entry(name).filter(|item| !item.is_null()).map(|item| read(item).ok_or(Invalid::Field(name))).transpose()
    }

    fn required<T>(&self, name: &'static str, read: impl FnOnce(Item<'a>) -> Option<T>) -> Result<T> {
        self.optional(name, read)?.ok_or(Invalid::Field(name))
    }

    fn text(&self, name: &'static str) -> Result<String> {
        Ok(self.optional(name, string)?.unwrap_or_default())
    }

    fn flag(&self, name: &'static str) -> Result<bool> {
        Ok(self.optional(name, Item::bool)?.unwrap_or_default())
    }

    fn list<T>(&self, name: &'static str, read: impl Fn(Item<'a>) -> Option<T>) -> Result<Vec<T>> {
        Ok(self.optional(name, |item| item.list()?.map(read).collect())?.unwrap_or_default())
    }

    fn maps<T>(&self, name: &'static str, read: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        let items = self.optional(name, Item::list)?.into_iter().flatten();
        items.map(|item| read(&Self::of(item).ok_or(Invalid::Field(name))?)).collect()
    }

    fn resource(&self, default_space: Principal) -> Result<Resource> {
        Ok(Resource::new(self.optional("space", principal)?.unwrap_or(default_space), &self.text("path")?)?)
    }

    fn visibility(&self) -> Result<Visibility> {
        match self.entry("visibility").map(Item::text) {
            None => Ok(Visibility::Public),
            Some(Some("Private")) => Ok(Visibility::Private),
            Some(_) => Err(Invalid::Rule("its visibility is neither absent nor \"Private\"")),
        }
    }

    fn record_id(&self) -> Result<Option<String>> {
        let id = self.text("id")?;
        require(id.len() <= 256, "its id is longer than 256 bytes")?;
        Ok(Some(id).filter(|id| !id.is_empty()))
    }
}

fn change(fields: &Fields<'_>) -> Result<Change> {
    let change = Change {
        genesis: fields.optional("genesis", Item::cid)?,
        deps: fields.list("deps", Item::cid)?,
        depth: fields.optional("depth", Item::unsigned)?.unwrap_or(0),
        ops: fields.optional("body", Fields::of)?.map_or(Ok(Vec::new()), |body| body.maps("ops", op))?,
    };
    let first = change.genesis.is_none();
    require(
        first == change.deps.is_empty() && first == (change.depth == 0),
        "a Change has all of genesis, deps and depth, or none",
    )?;
    Ok(change)
}

fn op(fields: &Fields<'_>) -> Result<Op> {
    let value = |of: &Fields<'_>| Ok::<_, Invalid>(of.optional("value", ipld)?.unwrap_or(Ipld::Null));
    Ok(match fields.entry("type").and_then(Item::text) {
        Some("SetAttributes") => Op::SetAttributes {
            block: fields.text("block")?,
            attrs: fields.maps("attrs", |attr| Ok((attr.list("key", string)?, value(attr)?)))?,
        },
        Some("SetKey") => {
            Op::SetAttributes { block: String::new(), attrs: vec![(vec![fields.text("key")?], value(fields)?)] }
        }
        Some("ReplaceBlock") => Op::ReplaceBlock(content(&fields.required("block", Fields::of)?, false)?),
        Some("MoveBlocks") => Op::MoveBlocks {
            parent: fields.text("parent")?,
            blocks: fields.list("blocks", string)?,
            after: fields.list("ref", Item::unsigned)?,
        },
        Some("DeleteBlocks") => Op::DeleteBlocks { blocks: fields.list("blocks", string)? },
        _ => Op::Unknown,
    })
}

fn content(fields: &Fields<'_>, in_comment: bool) -> Result<Content> {
    let mut attributes = BTreeMap::new();
    for &(key, item) in &fields.0 {
        match key {
            "id" | "iD" | "type" | "text" | "link" | "annotations" => {}
            "children" if in_comment => {}
            _ => match ipld(item) {
                Some(Ipld::Map(nested)) if key == "attributes" => attributes.extend(nested),
                value => attributes.extend(value.map(|value| (key.to_owned(), value))),
            },
        }
    }
    Ok(Content {
        id: fields.text(if fields.entry("id").is_some() { "id" } else { "iD" })?,
        kind: fields.text("type")?,
        text: fields.text("text")?,
        link: fields.text("link")?,
        annotations: fields.maps("annotations", |annotation| {
            Ok(Annotation {
                kind: annotation.text("type")?,
                link: annotation.text("link")?,
                starts: annotation.list("starts", Item::int)?,
                ends: annotation.list("ends", Item::int)?,
            })
        })?,
        attributes,
        children: if in_comment { fields.maps("children", |child| content(child, true))? } else { Vec::new() },
    })
}

fn reference(fields: &Fields<'_>, signer: Principal) -> Result<Ref> {
    let resource = fields.resource(signer)?;
    let redirect = match fields.optional("redirect", Fields::of)? {
        Some(to) => Some(Redirect { to: to.resource(resource.space())?, republish: to.flag("republish")? }),
        None => None,
    };
    let (heads, visibility) = (fields.list("heads", Item::cid)?, fields.visibility()?);
    let path = resource.path();
    require(
        !path.is_empty() || !heads.is_empty() && redirect.is_none(),
        "a home document cannot be deleted or redirected",
    )?;
    require(
        visibility == Visibility::Public || path.matches('/').count() == 1,
        "a private Ref has a path of exactly one segment",
    )?;
    Ok(Ref {
        genesis: fields.required("genesisBlob", Item::cid)?,
        generation: fields.optional("generation", Item::int)?.unwrap_or(0),
        capability: fields.optional("capability", Item::cid)?,
        resource,
        heads,
        redirect,
        visibility,
    })
}

fn comment(fields: &Fields<'_>, signer: Principal) -> Result<Comment> {
    let comment = Comment {
        id: fields.record_id()?,
        target: fields.resource(signer)?,
        version: fields.list("version", Item::cid)?,
        thread_root: fields.optional("threadRoot", Item::cid)?,
        reply_parent: fields.optional("replyParent", Item::cid)?,
        body: fields.maps("body", |block| content(block, true))?,
        visibility: fields.visibility()?,
    };
    require(
        comment.reply_parent.is_none() || comment.thread_root.is_some(),
        "a Comment with a replyParent needs a threadRoot",
    )?;
    Ok(comment)
}

fn capability(fields: &Fields<'_>, signer: Principal) -> Result<Capability> {
    let role = fields.text("role")?;
    let capability = Capability {
        delegate: fields.required("delegate", principal)?,
        resource: Resource::new(signer, &fields.text("path")?)?,
        role: [Role::Writer, Role::Agent].into_iter().find(|known| known.name() == role),
        label: fields.text("label")?,
        audience: fields.optional("audience", principal)?,
    };
    let Capability { role, resource, label, .. } = &capability;
    require(*role != Some(Role::Agent) || resource.path().is_empty(), "an AGENT capability has no path")?;
    require(label.len() <= 512 && label.trim() == label, "a label is trimmed, and at most 512 bytes")?;
    Ok(capability)
}

fn profile(fields: &Fields<'_>) -> Result<Profile> {
    let profile = Profile {
        name: fields.text("name")?,
        avatar: fields.text("avatar")?,
        description: fields.text("description")?,
        account: fields.optional("account", principal)?,
        alias: fields.optional("alias", principal)?,
    };
    let valid = match profile.alias {
        Some(_) => profile == Profile { alias: profile.alias, ..Profile::default() },
        None => !profile.name.is_empty(),
    };
    require(valid, "a Profile has a name, or an alias and nothing else")?;
    Ok(profile)
}

fn contact(fields: &Fields<'_>) -> Result<Contact> {
    let follows = fields.optional("subscribe", Fields::of)?.unwrap_or(Fields(Vec::new()));
    let contact = Contact {
        id: fields.record_id()?,
        account: fields.optional("account", principal)?,
        subject: fields.optional("subject", principal)?,
        name: fields.text("name")?,
        follows_site: follows.flag("site")?,
        follows_profile: follows.flag("profile")?,
    };
    require(contact.name.len() <= 256, "a Contact's name is at most 256 bytes")?;
    Ok(contact)
}
