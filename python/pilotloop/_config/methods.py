"""The design and the beam that suit a link. It is the one rule for link_config() and Loop."""

from collections.abc import Iterable

from .._model.model import ChannelModel


def are_first_order(models: Iterable[ChannelModel]) -> bool:
    """As the paper assumes. A fit may be of order 1 too, but it is only near the channel."""
    return all(model.order == 1 and not model.description for model in models)


def default_beam(measures_gain: bool) -> str:
    return "gain" if measures_gain else "snr"


def default_design(users: int, measures_gain: bool, beam: str, papers_model: bool) -> str:
    """docs/designs.md has the measurements behind it."""
    if users > 1:
        return "rate"
    if measures_gain or beam == "gain":
        return "mse"
    return "snr" if papers_model else "lookahead"
