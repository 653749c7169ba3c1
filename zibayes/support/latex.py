"""Any text as LaTeX that needs no package, and that pdfLaTeX prints and never obeys."""

import re
import unicodedata
from functools import cache

_ESCAPES = {one: f"\\{one}" for one in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    # After a line break, LaTeX would read a bracket or a star as that break's option.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\`{}",
    '"': r'\texttt{"}',
    "\N{NO-BREAK SPACE}": "~",
    "⁄": "/",
}
# Pairs of a character and its command in mathematics.
_SYMBOLS = """
    α alpha β beta γ gamma δ delta ε epsilon ζ zeta η eta θ theta ι iota κ kappa λ lambda μ mu
    ν nu ξ xi π pi ρ rho ς varsigma σ sigma τ tau υ upsilon φ phi χ chi ψ psi ω omega Γ Gamma
    Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi Ω Omega ∆ Delta ∑ Sigma
    ≥ geq ≤ leq ⩾ geq ⩽ leq ≠ neq ≈ approx ≃ simeq ≅ cong ∼ sim ≡ equiv ∝ propto ≪ ll ≫ gg
    ∞ infty ± pm ∓ mp × times ÷ div · cdot ⋅ cdot ∗ ast ∘ circ √ surd ∂ partial ∇ nabla ∈ in
    ∉ notin ∩ cap ∪ cup ⊂ subset ⊃ supset ∅ emptyset ∧ wedge ∨ vee ¬ neg ⊕ oplus ⊗ otimes
    → rightarrow ← leftarrow ↑ uparrow ↓ downarrow ↔ leftrightarrow ⇒ Rightarrow ⇐ Leftarrow
    ⇔ Leftrightarrow • bullet ● bullet ○ circ △ triangle ★ star ♠ spadesuit ♣ clubsuit
"""
_MATHEMATICS = {one: f"\\{name}" for one, name in re.findall(r"(\S) (\w+)", _SYMBOLS)} | {
    "−": "-",
    "°": r"{}^\circ",
    "′": "{}'",
    "♀": r"\mathord{\ooalign{\hfil\raise.5ex\hbox{$\circ$}\hfil\crcr"
    r"\hfil\lower.2ex\hbox{$\scriptstyle+$}\hfil\crcr}}",
    "♂": r"\mathord{\circ\mkern-4mu\raise.9ex\hbox{$\scriptscriptstyle\nearrow$}}",
}
_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐‑‒ʻʼ", "ABEZHIKMNOPTXo--–‘’", strict=True))
# LaTeX reads these itself, the second kind only in its T1 encoding.
_NATIVE = "ßæÆœŒøØłŁı¡¿–—‘’“”…§¶†‡£€¥¢©®™‰‱¤"
_IN_T1 = "ðÐþÞđĐŋŊąĄęĘįĮųŲ«»‹›„‚"
_ACCENTS = {
    unicodedata.lookup(f"COMBINING {name}"): command
    for name, command in {
        "GRAVE ACCENT": "`", "ACUTE ACCENT": "'", "CIRCUMFLEX ACCENT": "^", "TILDE": "~",
        "MACRON": "=", "BREVE": "u", "DOT ABOVE": ".", "DIAERESIS": '"', "RING ABOVE": "r",
        "DOUBLE ACUTE ACCENT": "H", "CARON": "v", "DOT BELOW": "d", "CEDILLA": "c",
        "COMMA BELOW": "textcommabelow",
    }.items()
}  # fmt: skip


@cache
def _character(one: str) -> str | None:
    """None if pdfLaTeX has no way to print it."""
    if one in _ESCAPES:
        return _ESCAPES[one]
    if one.isascii() or one in _NATIVE:
        return one
    if one in _MATHEMATICS:
        return rf"\ensuremath{{{_MATHEMATICS[one]}}}"
    if one in _LOOKALIKES:
        return _LOOKALIKES[one]
    if one in _IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {one}}}"
    return _composed(one)


def _composed(one: str) -> str | None:
    """From the pieces that Unicode names: a letter and its accent, a subscript, a fraction."""
    pieces = unicodedata.decomposition(one).split()
    kind = pieces.pop(0) if pieces and pieces[0].startswith("<") else ""
    letters = [chr(int(code, 16)) for code in pieces]
    accent = _ACCENTS[letters.pop()] if letters and letters[-1] in _ACCENTS else ""
    parts = [_character(letter) for letter in letters]
    if not parts or None in parts:
        return None
    text = "".join(map(str, parts))
    if accent:
        dotless = text == "i" and accent not in ("d", "c")
        return f"\\{accent}{{{'ı' if dotless else text}}}"
    if kind in ("<sub>", "<super>"):
        return rf"\text{kind[1:-1]}script{{{text}}}"
    return text


def _either_engine(one: str) -> str:
    return rf"\ifdefined\Umathchar {one}\else{{\tiny[U+{ord(one):04X}]}}\fi{{}}"


def unprintable(text: str) -> list[str]:
    """The characters that only XeLaTeX and LuaLaTeX can print. pdfLaTeX shows their numbers."""
    letters = dict.fromkeys(unicodedata.normalize("NFC", text))
    return [one for one in letters if _character(one) is None]


def escaped(text: str) -> str:
    letters = unicodedata.normalize("NFC", text)
    written = "".join(_character(one) or _either_engine(one) for one in letters)
    return re.sub("-(?=-)", "-{}", written)
