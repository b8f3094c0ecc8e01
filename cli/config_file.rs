//! Lets each flag of `serve` come from the environment or a TOML file. A flag beats the environment, which beats the file.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use anyhow::Result;
use clap::{ArgAction, ArgMatches, Command, CommandFactory, FromArgMatches, parser::ValueSource};

use crate::{
    args::{Args, Invocation},
    failure::Usage,
    files, help,
};

/// The file in the data folder that is read when `--config` names none.
const DEFAULT_FILE: &str = "config.toml";

fn command() -> Command {
    help::explain(Args::command()).mut_subcommand("serve", |serve| {
        serve.mut_args(|arg| {
            let variable = format!("SCRIM_{}", arg.get_long().unwrap_or_default().replace('-', "_").to_uppercase());
            let arg = arg.env(variable).hide_env_values(true);
            if matches!(arg.get_action(), ArgAction::Append) && arg.get_value_delimiter().is_none() {
                arg.value_delimiter(',')
            } else {
                arg
            }
        })
    })
}

pub(crate) fn parse_args() -> Result<Args> {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    let matches = command().get_matches_from(&words);
    let args = Args::from_arg_matches(&matches)?;
    let (Invocation::Serve(serve), Some(given)) = (&args.invocation, matches.subcommand_matches("serve")) else {
        return Ok(args);
    };
    let default =
        || args.data_dir().ok().map(|folder| folder.join(DEFAULT_FILE)).filter(|path: &PathBuf| path.exists());
    let Some(path) = serve.config.clone().or_else(default) else { return Ok(args) };
    let usage = |cause: String| Usage(format!("{}: {cause}", path.display()));
    words.extend(flags_of(&path, given)?.map_err(usage)?.into_iter().map(OsString::from));
    let matches = command().try_get_matches_from(words).map_err(|error| {
        let text = error.render().to_string();
        usage(text.lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned())
    })?;
    Ok(Args::from_arg_matches(&matches)?)
}

/// The file's settings as flags, less those that were given another way.
fn flags_of(path: &Path, given: &ArgMatches) -> Result<Result<Vec<String>, String>> {
    let (text, command) = (files::read_text(path)?, command());
    let known: Vec<_> = command
        .find_subcommand("serve")
        .into_iter()
        .flat_map(Command::get_arguments)
        .filter(|arg| arg.get_id() != "config")
        .collect();
    let flags = || {
        let mut flags = Vec::new();
        for (key, value) in text.parse::<toml::Table>().map_err(|error| {
            let line =
                error.span().map_or(1, |span| 1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count());
            format!("line {line}: {}", error.message().trim())
        })? {
            let name = key.replace('_', "-");
            let Some(arg) = known.iter().find(|arg| arg.get_long() == Some(&name)) else {
                let names: Vec<_> = known.iter().filter_map(|arg| arg.get_long()).collect();
                return Err(format!("unknown key `{key}`; the keys are {}", names.join(", ")));
            };
            if matches!(
                given.value_source(arg.get_id().as_str()),
                Some(ValueSource::CommandLine | ValueSource::EnvVariable)
            ) {
                continue;
            }
            for value in value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice) {
                match value {
                    toml::Value::Boolean(on) if !arg.get_action().takes_values() => {
                        flags.extend(on.then(|| format!("--{name}")))
                    }
                    toml::Value::String(text) => flags.push(format!("--{name}={}", text.trim())),
                    toml::Value::Integer(_) | toml::Value::Boolean(_) => flags.push(format!("--{name}={value}")),
                    _ => {
                        return Err(format!(
                            "the key `{key}` takes a text, a whole number, true or false, or a list of those"
                        ));
                    }
                }
            }
        }
        Ok(flags)
    };
    Ok(flags())
}
