"""A mixture, and one of its groups, as text."""

from epljax.models.mixture._group import GroupPosterior
from epljax.report._describe import answers, joined, leader_lines, opening, versus_lines, wrapped
from epljax.report._group_words import GroupWords, Portrait, share_text
from epljax.report._words import Words


def _portrait_lines(words: GroupWords, portrait: Portrait, predict: bool) -> list[str]:
    lines = [f"Group {portrait.number}: {portrait.share}."]
    text = wrapped(words.portrait_text(portrait, predict=predict), indent="  ")
    own = portrait.words
    if not (portrait.empty or words.fit._order_is_fixed) and own.stands_out:
        text.append(f"  Choice order: {own.order_text(own.top.orders[0])}")
    return lines + text


def describe_mixture(words: GroupWords, *, predict: bool = True) -> str:
    """The summary of a mixture. Without `predict`, nothing is slow."""
    sections = opening(words, predict=predict)
    sections += [_portrait_lines(words, portrait, predict) for portrait in words.portraits]
    sections.append(wrapped(words.shared_order_sentence))
    if predict:
        sections.append(wrapped(f"Among all the rankers: {words.best_sentence}"))
        sections.append(leader_lines(words, words.side_by_side_note, words.side_by_side))
        sections.append(versus_lines(words))
    members = words.advice("mixture.membership() gives", "--csv writes")
    return joined([*sections, [f"{members} each ranking's chance of being in each group."]])


def describe_group(group: GroupPosterior) -> str:
    title = f"Group {group._number} of a mixture: {share_text(group.share)}."
    return joined([[title, repr(group.diagnostics)], *answers(Words(group), predict=True)])
