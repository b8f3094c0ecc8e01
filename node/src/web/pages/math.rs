//! Common TeX as MathML, which browsers set by themselves. A formula with anything else is shown as its source.

use maud::{Markup, html};

use super::math_symbols::{Alphabet, Class, symbol};

const MAX_BYTES: usize = 8192;
const MAX_DEPTH: usize = 24;

pub(super) fn formula(source: &str) -> Markup {
    let mut reader = Reader { rest: source, depth: 0, alphabet: None };
    let set = (source.len() <= MAX_BYTES).then(|| reader.lines("")).flatten().filter(|_| reader.rest.is_empty());
    html! {
        @if let Some(set) = set {
            div.formula tabindex="0" { math display="block" { semantics {
                mrow { (set) }
                annotation encoding="application/x-tex" { (source) }
            } } }
        } @else {
            div.listing data-language="TeX" { pre tabindex="0" { code { (source) } } }
        }
    }
}

/// Each method reads one thing from the start of `rest`, and gives `None` if it cannot set it.
struct Reader<'a> {
    rest: &'a str,
    depth: usize,
    alphabet: Option<Alphabet>,
}

impl<'a> Reader<'a> {
    /// The next character or command. It is empty at the end.
    fn peek(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        let first = |text: &str| text.chars().next().map_or(0, char::len_utf8);
        let Some(name) = self.rest.strip_prefix('\\') else { return &self.rest[..first(self.rest)] };
        &self.rest[..1 + name.bytes().take_while(u8::is_ascii_alphabetic).count().max(first(name))]
    }

    fn next(&mut self) -> &'a str {
        let token = self.peek();
        self.rest = &self.rest[token.len()..];
        token
    }

    fn take(&mut self, token: &str) -> Option<()> {
        (self.peek() == token).then(|| _ = self.next())
    }

    /// What stands between two braces, as it is.
    fn word(&mut self) -> Option<&'a str> {
        self.take("{")?;
        let (word, rest) = self.rest.split_once('}').filter(|(word, _)| !word.contains(['\\', '{', '$']))?;
        self.rest = rest;
        Some(word)
    }

    /// Rows of cells. One cell alone is no table.
    fn lines(&mut self, class: &str) -> Option<Markup> {
        let mut rows = vec![vec![self.row("")?]];
        while matches!(self.peek(), "&" | "\\\\") {
            if self.next() != "&" {
                rows.push(Vec::new());
            }
            let cell = self.row("")?;
            rows.last_mut()?.push(cell);
        }
        if let [row] = &mut rows[..]
            && row.len() == 1
        {
            return row.pop();
        }
        Some(html! { mtable class=(class) { @for row in rows { mtr { @for cell in row { mtd { (cell) } } } } } })
    }

    fn row(&mut self, end: &str) -> Option<Markup> {
        Some(html! {
            mrow {
            @while !["", "}", "&", "\\\\", "\\right", "\\end", end].contains(&self.peek()) { (self.scripted()?) } }
        })
    }

    fn scripted(&mut self) -> Option<Markup> {
        let token = self.peek();
        let class = token.strip_prefix('\\').and_then(symbol).map(|(class, _)| class);
        let is_stacked = class == Some(Class::Large) || matches!(token, "\\underbrace" | "\\overbrace");
        let base = if matches!(token, "_" | "^") {
            html! { mrow {} }
        } else {
            self.atom(true)?
        };
        let (mut below, mut above) = (None, None);
        loop {
            match self.peek() {
                "\\limits" | "\\nolimits" => _ = self.next(),
                "_" if below.is_none() => below = Some(self.take("_").and_then(|()| self.atom(false))?),
                "^" if above.is_none() => above = Some(self.take("^").and_then(|()| self.atom(false))?),
                _ => break,
            }
        }
        let scripted = match (below, above, is_stacked) {
            (None, None, _) => base,
            (Some(below), None, false) => html! { msub { (base) (below) } },
            (None, Some(above), false) => html! { msup { (base) (above) } },
            (Some(below), Some(above), false) => html! { msubsup { (base) (below) (above) } },
            (Some(below), None, true) => html! { munder { (base) (below) } },
            (None, Some(above), true) => html! { mover { (base) (above) } },
            (Some(below), Some(above), true) => html! { munderover { (base) (below) (above) } },
        };
        let is_function = class == Some(Class::Function) || token == "\\operatorname";
        let is_applied = is_function && self.peek() != "(";
        Some(html! {
            @if is_function { mspace width="0.1em" {} } (scripted) @if is_applied { mspace width="0.17em" {} }
        })
    }

    /// One element. As an argument, a number is only its first digit.
    fn atom(&mut self, whole_number: bool) -> Option<Markup> {
        self.depth += 1;
        let atom = (self.depth <= MAX_DEPTH).then(|| self.any_atom(whole_number)).flatten();
        self.depth -= 1;
        atom
    }

    fn any_atom(&mut self, whole_number: bool) -> Option<Markup> {
        if whole_number && self.peek().starts_with(|char: char| char.is_ascii_digit()) {
            let length = self.rest.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b'.').count();
            let (number, rest) = self.rest.split_at(length);
            self.rest = rest;
            return Some(html! { mn { (number) } });
        }
        let token = self.next();
        Some(match token.chars().next()? {
            '\\' => self.command(&token[1..])?,
            '{' => self.row("").filter(|_| self.take("}").is_some())?,
            '}' | '&' | '_' | '^' | '$' | '%' | '#' => return None,
            '~' => html! { mspace width="0.3em" {} },
            '-' => html! { mo { "−" } },
            '\'' => html! { mo lspace="0" rspace="0" { "′" } },
            '(' | ')' | '[' | ']' | '|' | '/' => html! { mo stretchy="false" lspace="0" rspace="0" { (token) } },
            '0'..='9' => html! { mn { (token) } },
            letter if letter.is_alphabetic() => {
                html! { mi { (self.alphabet.map_or(letter, |style| style.letter(letter))) } }
            }
            _ => html! { mo { (token) } },
        })
    }

    /// A bracket that grows with what it holds. A dot is none.
    fn fence(&mut self) -> Option<Markup> {
        let token = self.next();
        let named = || token.strip_prefix('\\').and_then(symbol).filter(|(class, _)| *class == Class::Fence);
        Some(match token {
            "." => html! { mrow {} },
            "(" | ")" | "[" | "]" | "|" => html! { mo stretchy="true" { (token) } },
            _ => html! { mo stretchy="true" { (named()?.1) } },
        })
    }

    fn environment(&mut self) -> Option<Markup> {
        let name = self.word()?;
        let (open, close, class) = match name.trim_end_matches('*') {
            "matrix" | "smallmatrix" | "gather" | "gathered" | "equation" => ("", "", ""),
            "array" => self.word().map(|_| ("", "", ""))?,
            "pmatrix" => ("(", ")", ""),
            "bmatrix" => ("[", "]", ""),
            "Bmatrix" => ("{", "}", ""),
            "vmatrix" => ("|", "|", ""),
            "Vmatrix" => ("‖", "‖", ""),
            "cases" => ("{", "", "cases"),
            "align" | "aligned" | "split" => ("", "", "aligned"),
            _ => return None,
        };
        let lines = self.lines(class)?;
        self.take("\\end").and_then(|()| self.word()).filter(|&ended| ended == name)?;
        Some(html! { mrow { @if !open.is_empty() { mo { (open) } } (lines) @if !close.is_empty() { mo { (close) } } } })
    }

    fn command(&mut self, name: &str) -> Option<Markup> {
        if let Some(alphabet) = Alphabet::named(name) {
            let outer = self.alphabet.replace(alphabet);
            let styled = self.atom(false);
            self.alphabet = outer;
            return styled;
        }
        Some(match name {
            "frac" | "dfrac" | "tfrac" | "cfrac" => html! { mfrac { (self.atom(false)?) (self.atom(false)?) } },
            "binom" => {
                html! {
                    mrow { mo { "(" } mfrac linethickness="0" { (self.atom(false)?) (self.atom(false)?) } mo { ")" } }
                }
            }
            "sqrt" if self.take("[").is_some() => {
                let degree = self.row("]").filter(|_| self.take("]").is_some())?;
                html! { mroot { (self.atom(false)?) (degree) } }
            }
            "sqrt" => html! { msqrt { (self.atom(false)?) } },
            "left" => {
                html! { mrow { (self.fence()?) (self.row("")?) (self.take("\\right").and_then(|()| self.fence())?) } }
            }
            "big" | "Big" | "bigg" | "Bigg" | "bigl" | "Bigl" | "bigr" | "Bigr" => self.atom(false)?,
            "begin" => self.environment()?,
            "text" | "textrm" | "mbox" => html! { mtext { (self.word()?.replace(' ', "\u{a0}")) } },
            "mathrm" | "operatorname" => {
                html! { mi mathvariant="normal" { (self.word().filter(|word| !word.contains(['^', '_']))?) } }
            }
            "underline" => html! { munder accentunder="true" { (self.atom(false)?) mo { "_" } } },
            "underbrace" => html! { munder { (self.atom(false)?) mo { "⏟" } } },
            "displaystyle" | "textstyle" | "nonumber" => html! { mrow {} },
            " " => html! { mspace width="0.3em" {} },
            _ => match symbol(name)? {
                (Class::Letter | Class::Function, text) => html! { mi { (text) } },
                (Class::Upright, text) => html! { mi mathvariant="normal" { (text) } },
                (Class::Sign | Class::Large, text) => html! { mo { (text) } },
                (Class::Fence, text) => html! { mo stretchy="false" { (text) } },
                (Class::Accent, text) => html! { mover accent="true" { (self.atom(false)?) mo { (text) } } },
                (Class::Space, width) => html! { mspace width=(width) {} },
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn common_tex_is_set() {
        for (source, expected) in [
            ("x^12", "<msup><mi>x</mi><mn>1</mn></msup><mn>2</mn>"),
            (r"\frac1{\pi}", "<mfrac><mn>1</mn><mrow><mi>π</mi></mrow></mfrac>"),
            (r"\sum^n_i", "<munderover><mo>∑</mo><mi>i</mi><mi>n</mi></munderover>"),
            (r"\sqrt[3]x < 2.5", "<mroot><mi>x</mi><mrow><mn>3</mn></mrow></mroot><mo>&lt;</mo><mn>2.5</mn>"),
            (r"\mathbb R \mathbb A a", "<mi>ℝ</mi><mi>𝔸</mi><mi>a</mi>"),
            (r"\text{<b>}", "<mtext>&lt;b&gt;</mtext>"),
            (r"\begin{matrix}a\\b\end{matrix}", "</mtr><mtr><mtd><mrow><mi>b</mi></mrow></mtd></mtr></mtable>"),
        ] {
            assert!(formula(source).0.contains(expected), "{source}: {}", formula(source).0);
        }
    }

    #[test]
    fn what_is_unknown_broken_or_too_deep_is_shown_as_its_source() {
        for source in [r"\def\a{\a}\a", "{x", "x}", "x^", r"\left(x", "\\", &"{".repeat(8000), &r"\sqrt".repeat(1000)] {
            assert!(formula(source).0.contains(&format!("<code>{source}</code>")), "{source:.40}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_formula_panics_or_writes_an_element_of_its_own(
            source in r"(\\(frac|sqrt|left|right|text|é|\\| |(begin|end)\{cases\})|<img>|[{}^_&\[\]()é1. ]){0,12}"
        ) {
            prop_assert!(!formula(&source).0.contains("<img"));
        }
    }
}
