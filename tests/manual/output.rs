//! Compares the output that a page shows with what was printed.

/// Stands for some characters of a word; as a word, for any words of a line; as a line, for any lines.
const ANY: char = '…';

/// Blank lines and the width of spaces do not count, since a table's columns are as wide as their values.
pub(crate) fn matches(shown: &str, printed: &str) -> bool {
    let is_any = |word: &&str| word.chars().eq([ANY]);
    let same_word = |shown: &&str, printed: &&str| {
        let [shown, printed] = [shown, printed].map(|word| word.chars().collect::<Vec<_>>());
        fits(&shown, &printed, &|char| *char == ANY, &char::eq)
    };
    let same_line = |shown: &Vec<&str>, printed: &Vec<&str>| fits(shown, printed, &is_any, &same_word);
    fits(&words(shown), &words(printed), &|line| line.len() == 1 && is_any(&line[0]), &same_line)
}

fn words(text: &str) -> Vec<Vec<&str>> {
    text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>()).filter(|words| !words.is_empty()).collect()
}

fn fits<T>(shown: &[T], printed: &[T], is_any: &dyn Fn(&T) -> bool, same: &dyn Fn(&T, &T) -> bool) -> bool {
    match (shown, printed) {
        ([], _) => printed.is_empty(),
        ([first, rest @ ..], _) if is_any(first) => {
            (0..=printed.len()).any(|skipped| fits(rest, &printed[skipped..], is_any, same))
        }
        ([first, rest @ ..], [next, others @ ..]) => same(first, next) && fits(rest, others, is_any, same),
        (_, []) => false,
    }
}

#[test]
fn only_what_a_page_leaves_out_may_differ() {
    let printed = "NAME  ACCOUNT\nme    z6MkAbc\n\nhm://z6MkAbc/plan is private\n";
    for shown in ["NAME ACCOUNT\nme z6Mk…\nhm://z6Mk…/plan is private", "NAME …\n…", "…\nhm://… is private"]
    {
        assert!(matches(shown, printed), "{shown}");
    }
    for shown in ["", "NAME ACCOUNT", "…\nhm://…/plan is public", "NAME…\n…", "…\nme bafy…\n…", "…\nprivate"]
    {
        assert!(!matches(shown, printed), "{shown}");
    }
}
