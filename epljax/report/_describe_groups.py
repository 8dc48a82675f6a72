"""A mixture, and one of its groups, as text."""

from epljax._text import printable
from epljax.inference.mixture._group import GroupPosterior
from epljax.inference.mixture._posterior import MixturePosterior
from epljax.report._describe import answers, joined, opening, wrapped
from epljax.report._group_words import GroupWords, Portrait, share_text
from epljax.report._words import Words


def _portrait_lines(words: GroupWords, portrait: Portrait, predict: bool) -> list[str]:
    lines = [f"Group {portrait.number}: {portrait.share}."]
    text = wrapped(words.portrait_text(portrait, predict=predict), indent="  ")
    own = portrait.words
    if not (portrait.empty or words.fit._order_is_fixed) and own.stands_out:
        text.append(f"  Choice order: {own.order_text(own.top.orders[0])}")
    return lines + text


def _side_by_side_lines(words: GroupWords) -> list[str]:
    headings = ["all", *(f"group {portrait.number}" for portrait in words.portraits)]
    rows = [("item", headings), *words.side_by_side]
    width = max(len(cell) for _, cells in rows for cell in cells)
    return wrapped(f"Standing, best first. {words.side_by_side_note}") + [
        "  ".join(["", *(cell.rjust(width) for cell in cells), printable(name)])
        for name, cells in rows
    ]


def describe_mixture(mixture: MixturePosterior, *, command: bool, predict: bool) -> str:
    """Without `predict`, nothing is slow."""
    words = GroupWords(mixture, command)
    sections = opening(words, predict=predict)
    sections += [_portrait_lines(words, portrait, predict) for portrait in words.portraits]
    sections.append(wrapped(words.shared_order_sentence))
    if predict:
        sections.append(_side_by_side_lines(words))
    members = words.advice("mixture.membership() gives", "--csv writes")
    return joined([*sections, [f"{members} each ranking's chance of being in each group."]])


def describe_group(group: GroupPosterior) -> str:
    title = f"Group {group._number} of a mixture: {share_text(group.share)}."
    return joined([[title, repr(group.diagnostics)], *answers(Words(group), predict=True)])
