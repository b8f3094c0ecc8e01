//! The lines by which two texts differ, for `--dry-run`.

/// Past this many pairs of lines, the part that differs is shown whole.
const MAX_PAIRS: usize = 4 << 20;

/// The lines that go, each after `- `, and those that come, after `+ `, in reading order. Blank lines are left out.
pub(super) fn changed_lines(before: &str, after: &str) -> Vec<String> {
    let lines = |text| str::lines(text).filter(|line| !line.trim().is_empty()).collect::<Vec<_>>();
    let (old, new) = (lines(before), lines(after));
    let start = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
    let (old, new) = (&old[start..], &new[start..]);
    let end = old.iter().rev().zip(new.iter().rev()).take_while(|(old, new)| old == new).count();
    let (old, new) = (&old[..old.len() - end], &new[..new.len() - end]);

    // How many lines the texts have in common from each pair of lines on.
    let width = new.len() + 1;
    let mut common = Vec::new();
    if old.len().saturating_mul(new.len()) <= MAX_PAIRS {
        common = vec![0_u32; (old.len() + 1) * width];
        for (row, column) in (0..old.len()).rev().flat_map(|row| (0..new.len()).rev().map(move |column| (row, column)))
        {
            let at = row * width + column;
            common[at] = if old[row] == new[column] {
                common[at + width + 1] + 1
            } else {
                common[at + width].max(common[at + 1])
            };
        }
    }
    let (mut row, mut column) = (0, 0);
    let mut changed = Vec::new();
    loop {
        let at = row * width + column;
        match (old.get(row), new.get(column)) {
            (None, None) => return changed,
            (gone, come) if gone == come => (row, column) = (row + 1, column + 1),
            (Some(gone), come) if come.is_none() || common.is_empty() || common[at + width] >= common[at + 1] => {
                changed.push(format!("- {gone}"));
                row += 1;
            }
            (_, come) => {
                changed.extend(come.map(|come| format!("+ {come}")));
                column += 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_lines_that_differ_are_shown() {
        assert_eq!(changed_lines("a\n\nb\n\nc\n\nd\n", "x\n\nb\n\nc\n\ne\n\nd"), ["- a", "+ x", "+ e"]);
        assert_eq!(changed_lines("", "a\nb"), ["+ a", "+ b"]);
        assert_eq!(changed_lines("a\na", "a"), ["- a"]);
        assert!(changed_lines("a\nb\n", "a\nb").is_empty());
    }

    #[test]
    fn long_texts_that_differ_throughout_are_shown_whole() {
        let text = |mark: &str| (0..3000).map(|number| format!("{mark}{number}\n")).collect::<String>();
        let changed = changed_lines(&text("old"), &text("new"));
        assert_eq!((changed.len(), &*changed[0], &*changed[3000]), (6000, "- old0", "+ new0"));
    }
}
