//! Runs the README, the page of concepts and every guide.

use std::{env, fs, path::Path, process::Command, thread};

use crate::{
    output,
    page::{self, Step},
    ports::Ports,
    shell::Shell,
};

fn read(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap()
}

fn pages() -> Vec<String> {
    let guides = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/guides").read_dir().unwrap();
    let guides = guides.map(|entry| format!("docs/guides/{}", entry.unwrap().file_name().display()));
    guides.filter(|name| name.ends_with(".md")).chain(["README.md", "docs/concepts.md"].map(String::from)).collect()
}

fn follow(markdown: &str) -> Result<(), String> {
    let mut ports = Ports::default();
    let steps = page::steps(&ports.replace(markdown))?;
    let mut shell = Shell::start();
    for Step { line, commands, fails, shown } in steps {
        if commands.contains("curl ") && Command::new("curl").arg("--version").output().is_err() {
            eprintln!("curl is not installed, so a page is run only as far as its line {line}");
            return Ok(());
        }
        let ended = shell.run(&commands, fails);
        let printed = shell.printed();
        let wrong = match (ended, shown) {
            (Err(cause), _) => cause.to_owned(),
            (_, Some(shown)) if !output::matches(&shown, &printed) => format!("the page shows\n\n{shown}\nfor this"),
            // A pipeline has the status of its last command alone.
            (_, None) if printed.lines().any(|line| line.starts_with("error:")) => "a command fails".into(),
            _ => continue,
        };
        return Err(format!("line {line}: {wrong}:\n\n{commands}\nIt printed:\n\n{printed}"));
    }
    shell.run("wait", false).map_err(|_| "the page leaves something running: end it with kill".into())
}

#[test]
fn every_page_runs_as_it_shows() {
    let only = env::var("GUIDE").unwrap_or_default();
    let pages: Vec<_> = pages().into_iter().filter(|name| name.contains(&only)).collect();
    assert!(!pages.is_empty(), "no page has {only} in its name");
    let failures: Vec<_> = thread::scope(|scope| {
        let runs: Vec<_> = pages.iter().map(|name| (name, scope.spawn(|| follow(&read(name))))).collect();
        runs.into_iter().filter_map(|(name, run)| Some(format!("{name}, {}", run.join().unwrap().err()?))).collect()
    });
    assert!(failures.is_empty(), "\n{}", failures.join("\n\n"));
}

#[test]
fn every_page_has_something_to_run_and_its_rust_is_a_doctest() {
    let library = read("node/src/lib.rs");
    for name in pages() {
        let fences = page::fences(&read(&name));
        let has = |language: &str| fences.iter().any(|fence| fence.language == language);
        assert!(has("text") || has("rust"), "{name} shows no output, and has no Rust");
        assert!(!has("rust") || library.contains(&format!("\"../../{name}\"")), "include {name} in node/src/lib.rs");
    }
}

#[test]
fn a_wrong_command_or_a_wrong_output_fails_a_page() {
    let page = |language: &str, commands: &str, shown: &str| {
        follow(&format!("```sh\nNAME=me\n```\n```{language}\n{commands}\n```\n```text\n{shown}\n```"))
    };
    assert_eq!(page("sh", "scrim key new $NAME", "NAME ACCOUNT\nme z6Mk…\n…"), Ok(()));
    assert_eq!(page("sh fails", "scrim key old", "error: …\n…"), Ok(()));
    for (language, commands, shown, cause) in [
        ("sh", "scrim key new $NAME", "NAME ACCOUNT\nyou z6Mk…\n…", "line 4: the page shows"),
        ("sh", "scrim key old\necho done", "…", "line 4: a command fails"),
        ("sh", "echo $UNSET", "…", "line 4: a command fails"),
        ("sh fails", "scrim key list", "…", "line 4: this should fail"),
    ] {
        let failure = page(language, commands, shown).unwrap_err();
        assert!(failure.starts_with(cause), "{failure}");
    }
    assert!(follow("```sh\nscrim key old | cat\n```").unwrap_err().contains("a command fails"));
}
