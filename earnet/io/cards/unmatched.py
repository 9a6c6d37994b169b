"""The entries of a card that match nothing in its recordings."""

from collections.abc import Collection, Mapping

from earnet.io.cards.card import Card
from earnet.io.labels.markers import class_of
from earnet.support.errors import suggest


def unmatched_markers(card: Card, texts: Collection[str]) -> list[tuple[str, str]]:
    """Give the key and a note for each marker that the card names, and that is none of `texts`."""
    named: Mapping[str, Collection[str]] = {
        "labels": [] if card.hypnograms else card.labels,  # stages are not markers
        "bad_during": card.bad_during,
        "bad_after": card.bad_after,
        "lost_during": card.lost_during,
    }
    return [
        (key, f"No recording has the marker '{marker}'. {_hint(marker, texts)}".strip())
        for key, markers in named.items()
        for marker in markers
        if not any(class_of(text, {marker: key}) for text in texts)
    ]


def _hint(marker: str, texts: Collection[str]) -> str:
    return suggest(marker, sorted(texts)[:12]) if texts else ""
