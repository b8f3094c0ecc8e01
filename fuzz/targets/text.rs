//! A text file, as a name, a link, a denylist and Markdown. What is read must read the same once it is written.

#![no_main]

use scrim_proto::{
    Cid, Principal, Resource,
    blob::named,
    block::parse_cid,
    clients::Address,
    denylist,
    markdown::{self, LocalFile},
    text,
};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(text) = text::decode(data) else { return };
    if let Ok(principal) = text.parse::<Principal>() {
        assert_eq!(principal.to_string().parse(), Ok(principal));
    }
    if let Ok(resource) = text.parse::<Resource>() {
        assert_eq!(resource.to_string().parse(), Ok(resource));
    }
    if let Ok(address) = text.parse::<Address>() {
        assert!(address.latest || !address.version.is_empty());
    }
    for cid in parse_cid(&text).into_iter().chain(named(&text).cids) {
        assert_eq!(parse_cid(&cid.to_string()), Ok(cid));
    }

    let rules: Vec<_> = denylist::rules(&text).filter_map(|(_, rule)| rule.ok()).collect();
    assert!(denylist::header(&text).is_ok() || rules.is_empty());
    denylist::denies(&rules, &Cid::default(), "a");

    let markdown::Reading { mut parsed, notices, .. } = markdown::read(&text);
    let lines = 1 + text.matches('\n').count();
    assert!(
        notices.iter().all(|notice| 1 <= notice.line && notice.line <= notice.last_line && notice.last_line <= lines)
    );
    let written = markdown::render(parsed.title.as_deref().unwrap_or_default(), &parsed.blocks);
    assert_eq!(markdown::parse(&written), parsed, "{text:?} as {written:?}");
    markdown::local_files(&mut parsed.blocks, |_| Ok::<_, ()>(Some(LocalFile { cid: Cid::default(), size: 0 })))
        .unwrap();
});
