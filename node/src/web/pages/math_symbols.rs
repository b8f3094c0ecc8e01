//! The TeX commands that stand for one symbol or one name. Each table is pairs of a command and its text.

use std::{collections::HashMap, sync::LazyLock};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    Letter,
    /// A letter that is not set in italics.
    Upright,
    Sign,
    /// A sum or a limit, whose bounds go below and above it.
    Large,
    /// A bracket, which grows only after `\left` or `\right`.
    Fence,
    Function,
    /// A mark over its argument.
    Accent,
    /// Its text is its width.
    Space,
}

const TABLES: [(Class, &str); 8] = [
    (
        Class::Letter,
        "alpha α beta β gamma γ delta δ epsilon ϵ varepsilon ε zeta ζ eta η theta θ vartheta ϑ iota ι kappa κ lambda λ \
         mu μ nu ν xi ξ pi π varpi ϖ rho ρ varrho ϱ sigma σ varsigma ς tau τ upsilon υ phi ϕ varphi φ chi χ psi ψ \
         omega ω ell ℓ hbar ℏ partial ∂ imath ı jmath ȷ",
    ),
    (
        Class::Upright,
        "Gamma Γ Delta Δ Theta Θ Lambda Λ Xi Ξ Pi Π Sigma Σ Upsilon Υ Phi Φ Psi Ψ Omega Ω infty ∞ nabla ∇ emptyset ∅ \
         varnothing ∅ aleph ℵ Re ℜ Im ℑ top ⊤ bot ⊥ angle ∠ triangle △ square □ degree ° dots … ldots … cdots ⋯ \
         vdots ⋮ ddots ⋱ % % $ $ # # & & _ _",
    ),
    (
        Class::Sign,
        "times × div ÷ cdot ⋅ pm ± mp ∓ ast ∗ star ⋆ circ ∘ bullet ∙ oplus ⊕ ominus ⊖ otimes ⊗ odot ⊙ cap ∩ cup ∪ \
         setminus ∖ wedge ∧ land ∧ vee ∨ lor ∨ neg ¬ lnot ¬ le ≤ leq ≤ ge ≥ geq ≥ ne ≠ neq ≠ lt < gt > ll ≪ gg ≫ \
         approx ≈ sim ∼ simeq ≃ cong ≅ equiv ≡ propto ∝ prec ≺ succ ≻ preceq ⪯ succeq ⪰ in ∈ notin ∉ ni ∋ subset ⊂ \
         supset ⊃ subseteq ⊆ supseteq ⊇ mid ∣ nmid ∤ parallel ∥ perp ⟂ vdash ⊢ models ⊨ forall ∀ exists ∃ nexists ∄ \
         to → rightarrow → gets ← leftarrow ← leftrightarrow ↔ Rightarrow ⇒ Leftarrow ⇐ Leftrightarrow ⇔ implies ⟹ \
         iff ⟺ mapsto ↦ longrightarrow ⟶ longleftarrow ⟵ hookrightarrow ↪ uparrow ↑ downarrow ↓ therefore ∴ \
         because ∵ prime ′ dagger † colon : coloneqq ≔ bmod mod int ∫ iint ∬ iiint ∭ oint ∮",
    ),
    (
        Class::Large,
        "sum ∑ prod ∏ coprod ∐ bigcup ⋃ bigcap ⋂ bigvee ⋁ bigwedge ⋀ bigoplus ⨁ bigotimes ⨂ lim lim limsup limsup \
         liminf liminf max max min min sup sup inf inf argmax argmax argmin argmin",
    ),
    (
        Class::Fence,
        "{ { } } lbrace { rbrace } | ‖ Vert ‖ lVert ‖ rVert ‖ vert | lvert | rvert | langle ⟨ rangle ⟩ lfloor ⌊ \
         rfloor ⌋ lceil ⌈ rceil ⌉",
    ),
    (
        Class::Function,
        "sin sin cos cos tan tan cot cot sec sec csc csc arcsin arcsin arccos arccos arctan arctan sinh sinh cosh cosh \
         tanh tanh log log ln ln lg lg exp exp det det dim dim ker ker deg deg gcd gcd arg arg Pr Pr mod mod",
    ),
    (Class::Accent, "hat ^ widehat ^ bar ¯ overline ‾ vec → tilde ~ widetilde ~ dot ˙ ddot ¨ overbrace ⏞"),
    (Class::Space, ", 0.17em : 0.22em ; 0.28em ! 0 quad 1em qquad 2em"),
];

pub(super) fn symbol(command: &str) -> Option<(Class, &'static str)> {
    static SYMBOLS: LazyLock<HashMap<&str, (Class, &str)>> = LazyLock::new(|| {
        let mut symbols = HashMap::new();
        for (class, table) in TABLES {
            let words = Vec::from_iter(table.split_whitespace());
            symbols.extend(words.as_chunks().0.iter().map(|&[command, text]| (command, (class, text))));
        }
        symbols
    });
    SYMBOLS.get(command).copied()
}

/// Unicode has each styled alphabet in a row, but for the letters that it had already.
#[derive(Clone, Copy)]
pub(super) struct Alphabet {
    capital_a: u32,
    older: &'static str,
}

impl Alphabet {
    pub(super) fn named(command: &str) -> Option<Self> {
        let (capital_a, older) = match command {
            "mathbf" | "textbf" => (0x1d400, ""),
            "mathit" | "textit" => (0x1d434, "hℎ"),
            "boldsymbol" | "bm" => (0x1d468, ""),
            "mathcal" | "mathscr" => (0x1d49c, "BℬEℰFℱHℋIℐLℒMℳRℛeℯgℊoℴ"),
            "mathfrak" => (0x1d504, "CℭHℌIℑRℜZℨ"),
            "mathbb" => (0x1d538, "CℂHℍNℕPℙQℚRℝZℤ"),
            "mathsf" => (0x1d5a0, ""),
            "mathtt" => (0x1d670, ""),
            _ => return None,
        };
        Some(Self { capital_a, older })
    }

    pub(super) fn letter(self, plain: char) -> char {
        let position = match plain {
            'A'..='Z' => plain as u32 - 'A' as u32,
            'a'..='z' => plain as u32 - 'a' as u32 + 26,
            _ => return plain,
        };
        let older = self.older.chars().skip_while(|&known| known != plain).nth(1);
        older.or(char::from_u32(self.capital_a + position)).unwrap_or(plain)
    }
}
