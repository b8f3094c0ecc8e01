//! Follows the relative links of every page.

use std::{
    fs,
    path::{Path, PathBuf},
};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The Markdown files below a folder, less those of builds and tools.
fn pages(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let found = paths.flat_map(|path| match path.file_name().unwrap().to_string_lossy().as_ref() {
        name if name.starts_with('.') || matches!(name, "target" | "node_modules" | "corpus") => Vec::new(),
        _ if path.is_dir() => pages(&path),
        name if name.ends_with(".md") => vec![path.clone()],
        _ => Vec::new(),
    });
    found.collect()
}

/// The lines outside blocks of code.
fn prose(markdown: &str) -> impl Iterator<Item = &str> {
    let mut in_code = false;
    markdown.lines().filter(move |line| {
        let is_fence = line.trim_start().starts_with("```");
        in_code ^= is_fence;
        !in_code && !is_fence
    })
}

fn relative_links(markdown: &str) -> Vec<&str> {
    let outside_code = prose(markdown).flat_map(|line| line.split('`').step_by(2));
    let targets = outside_code.flat_map(|text| text.split("](").skip(1)).filter_map(|rest| rest.split(')').next());
    targets.filter(|target| !target.contains(':')).collect()
}

/// The names that GitHub gives the headings.
fn anchors(markdown: &str) -> impl Iterator<Item = String> {
    prose(markdown).filter(|line| line.starts_with('#')).map(|heading| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|char| char.is_alphanumeric() || "-_".contains(*char)).collect()
    })
}

fn broken_links(page: &Path) -> Vec<String> {
    let resolves = |link: &str| {
        let (file, anchor) = link.split_once('#').map_or((link, None), |(file, anchor)| (file, Some(anchor)));
        let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
        let has = |anchor| fs::read_to_string(&target).is_ok_and(|text| anchors(&text).any(|name| name == anchor));
        target.exists() && anchor.is_none_or(has)
    };
    let markdown = fs::read_to_string(page).unwrap();
    relative_links(&markdown).into_iter().filter(|link| !resolves(link)).map(str::to_owned).collect()
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let pages = pages(Path::new(ROOT));
    assert!(pages.len() > 20, "the docs have moved");
    let broken = pages.iter().map(|page| (page.strip_prefix(ROOT).unwrap(), broken_links(page)));
    let broken: Vec<_> = broken.filter(|(_, links)| !links.is_empty()).collect();
    assert!(broken.is_empty(), "these lead nowhere: {broken:#?}");
}

#[test]
fn a_missing_file_or_heading_is_found() {
    let scratch = tempfile::tempdir().unwrap();
    let page = scratch.path().join("page.md");
    let good = "# Who's `here`?\n[a](#whos-here) [`b`](page.md#whos-here) `[c](code)` [d](https://example.org)\n";
    fs::write(&page, format!("{good}```sh\n# Comment\n```\n[e](gone.md) ![f](page.md#gone) [g](#comment)")).unwrap();
    assert_eq!(broken_links(&page), ["gone.md", "page.md#gone", "#comment"]);
}

#[test]
fn the_readme_lists_every_page() {
    let root = Path::new(ROOT);
    let readme = fs::read_to_string(root.join("README.md")).unwrap();
    let (_, manual) = readme.split_once("\n## Manual").unwrap();
    let listed: Vec<_> = relative_links(manual).into_iter().map(|link| root.join(link)).collect();
    let unlisted: Vec<_> = pages(&root.join("docs")).into_iter().filter(|page| !listed.contains(page)).collect();
    assert!(unlisted.is_empty(), "add these to the README's tables: {unlisted:#?}");
}
