//! The group and the examples of each command, for `--help`.

use std::fmt::Write;

use clap::{Command, builder::StyledStr};

/// A command's name, and its examples without the leading `scrim`. Each also shows in the help of the subcommand that
/// it runs. The tests below give each `$NAME` a value.
type Examples = (&'static str, &'static [&'static str]);

#[rustfmt::skip]
const GROUPS: &[(&str, &[Examples])] = &[
    ("Set up and run a node", &[
        ("key", &[
            "key new work",
            "key import work work.hmkey.json",
            "key export work work.hmkey.json",
            "key list",
        ]),
        ("serve", &[
            "serve",
            "serve --listen /ip4/127.0.0.1/tcp/4001 --http 127.0.0.1:8080",
            "serve --host $SPACE --announce /dns4/example.org/tcp/56000",
        ]),
        ("status", &["status"]),
        ("config", &["config", "config --pushers home --peer-quota 64MiB"]),
        ("completions", &["completions bash"]),
    ]),
    ("Write", &[
        ("publish", &[
            "publish plan.md --key work --path /plan --private",
            "publish plan.md --path /plan --public --dry-run",
            "publish news.md --key work --path /news --space $SPACE --public",
        ]),
        ("move", &["move --key work --path /plan --to /roadmap"]),
        ("unpublish", &["unpublish --key work --path /news"]),
        ("delete", &["delete --key work --path /news", "delete --key work --comment $CID"]),
        ("comment", &["comment hm://$SPACE/plan 'May is too soon.' --key work", "comment $CID 'June is fine.' --key work --edit"]),
        ("profile", &["profile --name 'Harbour Bakery' --picture logo.png"]),
    ]),
    ("Read", &[
        ("cat", &["cat hm://$SPACE/plan", "cat $CID -o photo.jpg"]),
        ("ls", &["ls", "ls hm://$SPACE/notes --as public"]),
        ("search", &["search 'harbour plans'", "search harbour --as public"]),
        ("history", &["history hm://$SPACE/plan"]),
        ("comments", &["comments hm://$SPACE/plan"]),
    ]),
    ("Share a space", &[
        ("grant", &["grant $ACCOUNT --key work", "grant $ACCOUNT --key work --path /plan"]),
        ("revoke", &["revoke $ACCOUNT --key work", "revoke $ACCOUNT --key work --held-by 2d --dry-run"]),
        ("members", &["members", "members $SPACE"]),
        ("site", &["site https://example.org --key work", "site --clear --key work"]),
        ("register-link", &["register-link https://example.org", "register-link example.org --space $SPACE --ttl 1h"]),
        ("join", &["join $SPACE"]),
        ("leave", &["leave $SPACE"]),
        ("token", &["token --key work --site https://example.org --ttl 5m", "token --key work --link https://example.org"]),
    ]),
    ("Sync", &[
        ("sync", &["sync https://example.org/news", "sync hm://$SPACE --recursive --peer $PEER"]),
        ("push", &["push hm://$SPACE/plan --peer $PEER"]),
        ("subscribe", &["subscribe https://example.org/news", "subscribe hm://$SPACE --peer $PEER"]),
        ("unsubscribe", &["unsubscribe hm://$SPACE"]),
    ]),
    ("See who may read what", &[
        ("who", &["who hm://$SPACE/plan", "who $CID"]),
        ("why", &["why hm://$SPACE/plan", "why $CID --as $ACCOUNT"]),
        ("inspect", &["inspect $CID"]),
        ("blobs", &["blobs --as public", "blobs --waiting"]),
    ]),
    ("Moderate", &[
        ("mask", &[
            "mask new case-17 --reason 'Notice of 3 March'",
            "mask set case-17 pending hm://$SPACE/news $CID",
            "mask set case-17 restricted --file targets.txt",
            "mask import badbits badbits.deny",
            "mask note case-17 'Counsel agrees'",
            "mask list",
            "mask show case-17",
            "mask withdraw case-17",
            "mask reject case-17",
        ]),
        ("exclude", &[
            "exclude add hm://$SPACE/news --from 192.0.2.0/24 --until 30d",
            "exclude list",
            "exclude kept 2",
            "exclude remove 2",
        ]),
        ("approve", &["approve $CID", "approve $CID --undo"]),
    ]),
    ("Look after the data", &[
        ("backup", &["backup /mnt/backups/scrim"]),
        ("check", &["check"]),
        ("repair", &["repair", "repair --peer $PEER", "repair --accept"]),
        ("reindex", &["reindex"]),
        ("gc", &["gc --dry-run", "gc --older-than 30d --unvouched"]),
        ("import", &["import mine.car", "import theirs.car --untrusted", "import --seed-daemon seed"]),
        ("export", &["export all.car", "export news.car hm://$SPACE/news --as public"]),
    ]),
    ("Outgrow one machine", &[
        ("offload", &["offload s3://blocks/scrim --cache 4GiB"]),
        ("recall", &["recall"]),
        ("mirror", &["mirror"]),
    ]),
];

const CLOSING: &str = "\
`scrim help COMMAND` has a command's flags and examples. In them, $SPACE and $ACCOUNT are accounts (z6Mk…), $CID is a \
blob (bafy…), and $PEER is an address that `scrim status` shows.";

/// Lists the commands by group, and gives each its examples.
pub(crate) fn explain(scrim: Command) -> Command {
    let groups = groups(&scrim);
    let header = scrim.get_styles().get_header();
    let options = format!("{header}Options:{header:#}");
    let template =
        ["{about}\n\n{usage-heading} {usage}\n\n{before-help}", &options, "\n{options}{after-help}"].concat();
    let scrim = scrim.mut_subcommands(|command| with_examples(command, ""));
    scrim.help_template(template).before_help(groups).after_help(CLOSING)
}

fn commands() -> impl Iterator<Item = &'static Examples> {
    GROUPS.iter().flat_map(|(_, commands)| *commands)
}

/// The examples that start with some words, such as `mask set`.
fn examples(words: &str) -> impl Iterator<Item = &'static str> {
    let all = commands().flat_map(|(_, examples)| examples.iter().copied());
    all.filter(move |example| example.strip_prefix(words).is_some_and(|rest| rest.is_empty() || rest.starts_with(' ')))
}

fn with_examples(command: Command, parents: &str) -> Command {
    let words = format!("{parents}{}", command.get_name());
    let header = *command.get_styles().get_header();
    let mut text = StyledStr::new();
    if let Some(notes) = command.get_after_help() {
        _ = write!(text, "{}\n\n", notes.ansi());
    }
    _ = write!(text, "{header}Examples:{header:#}");
    examples(&words).for_each(|example| _ = write!(text, "\n  scrim {example}"));
    command.after_help(text).mut_subcommands(|child| with_examples(child, &format!("{words} ")))
}

/// Clap has one list of subcommands, so each group is laid out as the list of a command of its own.
fn groups(scrim: &Command) -> StyledStr {
    let header = scrim.get_styles().get_header();
    let width = commands().map(|(name, _)| name.len()).max().unwrap_or_default();
    let mut text = String::new();
    for (title, commands) in GROUPS {
        let rows = commands.iter().filter_map(|(name, _)| {
            Some(Command::new(format!("{name:width$}")).about(scrim.find_subcommand(name)?.get_about()?.clone()))
        });
        let list = Command::new("").subcommands(rows).disable_help_subcommand(true).max_term_width(110);
        let list = list.help_template("{subcommands}").render_help();
        _ = write!(text, "{header}{title}:{header:#}\n{}\n", list.ansi());
    }
    text.trim_end().to_owned().into()
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::args::Args;

    const VALUES: [(&str, &str); 4] = [
        ("$SPACE", "z6Mktqe4c7rH3PWoWEHUzKtvDHCtDUsVf9JkZRA7nZh9i2FD"),
        ("$ACCOUNT", "z6Mktqe4c7rH3PWoWEHUzKtvDHCtDUsVf9JkZRA7nZh9i2FD"),
        ("$CID", "bafkreidogqfzz75tpkmjzjke425xqcrmpcib2p5tg44hnbirumdbpl5adu"),
        ("$PEER", "/ip4/127.0.0.1/tcp/56000/p2p/12D3KooWHZSiPdpa51mMpYZWMRveHp19nGBz3ssMGQggCCtT5aE7"),
    ];

    /// Splits as a shell does, for text whose only quotes are single ones around whole words.
    fn words(example: &str) -> Vec<String> {
        let example = VALUES.iter().fold(format!("scrim {example}"), |text, (name, value)| text.replace(name, value));
        assert!(!example.contains(['$', '"', '|', '<', '>']), "{example}: use plain words, 'quotes' and {VALUES:?}");
        let parts = example.split('\'').zip([false, true].into_iter().cycle());
        let words =
            parts.flat_map(|(part, quoted)| if quoted { vec![part] } else { part.split_whitespace().collect() });
        words.map(str::to_owned).collect()
    }

    #[test]
    fn every_command_is_in_one_group() {
        let scrim = Args::command();
        let mut real: Vec<_> = scrim.get_subcommands().map(Command::get_name).collect();
        let mut grouped: Vec<_> = commands().map(|(name, _)| *name).collect();
        real.sort_unstable();
        grouped.sort_unstable();
        assert_eq!(real, grouped, "GROUPS in cli/help.rs lists each command once");
        let help = explain(scrim.clone()).render_help().to_string();
        for name in real {
            assert!(help.contains(&format!("\n  {name} ")), "{name} is not in:\n{help}");
        }
    }

    #[test]
    fn the_help_of_every_command_and_subcommand_has_an_example() {
        let mut pending = vec![("scrim".to_owned(), explain(Args::command()))];
        while let Some((parents, parent)) = pending.pop() {
            for mut command in parent.get_subcommands().cloned() {
                let words = format!("{parents} {}", command.get_name());
                pending.push((words.clone(), command.clone()));
                for help in [command.render_help(), command.render_long_help()] {
                    assert!(help.to_string().contains(&format!("Examples:\n  {words}")), "give `{words}` an example");
                }
            }
        }
    }

    #[test]
    fn every_example_parses_as_its_command() {
        for (name, examples) in commands() {
            for example in *examples {
                match Args::command().try_get_matches_from(words(example)) {
                    Ok(matches) => assert_eq!(matches.subcommand_name(), Some(*name), "{example}"),
                    Err(error) => panic!("scrim {example}\n{error}"),
                }
            }
        }
    }
}
