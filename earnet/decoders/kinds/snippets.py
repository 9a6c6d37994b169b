"""Any decoder of a number, such as a pipeline or a scikit-learn regressor, as one of speech."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from earnet.data.spec import Spec
from earnet.data.windows import Batch
from earnet.decoders.contract import State
from earnet.decoders.decoder import Decoder
from earnet.decoders.listening import HIGHEST, Listener
from earnet.decoders.registry import find
from earnet.models.tracking.matching import Matcher
from earnet.models.tracking.members import Match
from earnet.support.errors import EarnetError
from earnet.support.tensors import shuffled

RATE, SECONDS, STRIDE = 64.0, 0.5, 2  # of a snippet; samples from one to the next
MOST_SNIPPETS, AT_ONCE = 12_000, 2048  # to learn from; in a pass
CALIBRATING = 4  # one training group in so many is kept back


class SnippetDecoder(Listener, kind="snippets"):
    """The regressor estimates the envelope at each moment from the half second of EEG after it.

    Args:
        regressor: made for `snippet_spec`; from a checkpoint, its `kind` and `settings`.
    """

    def __init__(self, spec: dict[str, Any] | Spec, regressor: Decoder | Mapping[str, Any]) -> None:
        super().__init__(spec, RATE)  # type: ignore[arg-type]
        if isinstance(regressor, Mapping):
            if (build := find(regressor["kind"], None)) is None:
                raise KeyError(regressor["kind"])
            self.settings["regressor"] = regressor
            regressor = build(**regressor["settings"])
        self.regressor: Any = regressor
        self.matcher = Matcher()

    @property
    def made_from(self) -> list[Any]:
        return [type(self.regressor), self.regressor.settings, *self.regressor.made_from]

    def step(self, features: Tensor, state: State) -> Tensor:
        """Map `(batch, channels + talkers, times)` to `(batch, 2 * talkers + shifts)`.

        The columns are the probabilities and correlations that `earnet.tasks.tracking` describes.
        """
        match = self._match(features)
        return self.matcher([match], match.sound_components[:, :, 0])

    def fit(self, batches: Iterable[Batch]) -> None:
        """Train the regressor, and calibrate the probabilities on groups that it has not seen."""
        features, _, _, groups, _ = Batch.joined(batches)
        is_kept_back = groups.unique(return_inverse=True)[1] % CALIBRATING == 1
        groups = groups[~is_kept_back]
        eeg, talkers = self.parted(features[~is_kept_back])
        snippets = _snippets(eeg)
        count = talkers[..., ::STRIDE].shape[2]
        few = shuffled(len(eeg) * count, 0, eeg.device)[:MOST_SNIPPETS]
        windows, times = few // count, few % count
        # With a single group, the regressor validates on thirds of it.
        groups = groups[windows] if len(groups.unique()) > 1 else 3 * few // (len(eeg) * count)
        targets = talkers[windows, 0, STRIDE * times].double()
        encoded = self.regressor.encode(snippets[windows, times])
        self.regressor.fit([Batch(encoded, targets, windows, groups, few)])
        kind = getattr(self.regressor, "kind", None)
        self.settings["regressor"] = {"kind": kind, "settings": self.regressor.settings}
        if is_kept_back.any():
            with torch.no_grad():
                match = self.eval()._match(features[is_kept_back])
                self.matcher.fit([[match]], match.sound_components[:, 0, 0])

    def why_no_checkpoint(self) -> str:
        return str(self.regressor.why_no_checkpoint())

    def why_no_export(self) -> str:
        return str(self.regressor.why_no_export())

    def _match(self, features: Tensor) -> Match:
        """Match the estimated envelope to the talkers of `(batch, channels + talkers, times)`."""
        eeg, talkers = self.parted(features)
        snippets = _snippets(eeg[:, : len(self.channels)])
        parts = snippets.split(max(1, AT_ONCE // snippets.shape[1]))
        estimate = torch.cat([self.regressor(part.flatten(0, 1)) for part in parts])
        if estimate.numel() != snippets.shape[:2].numel():
            raise EarnetError(
                "A method for speech must give one number, the envelope. Use a regressor."
            )
        return Match.of_estimate(estimate.reshape(len(eeg), -1), talkers[..., ::STRIDE])


def snippet_spec(spec: Spec) -> Spec:
    band = [spec.band[0], min(spec.band[1], HIGHEST * RATE)]
    return replace(spec, sfreq=RATE, band=band, duration=SECONDS, lead=0, classes=[], talkers=())


def _snippets(eeg: Tensor) -> Tensor:
    """View `(windows, channels, times)` as snippets `(windows, moments, channels, times)`."""
    n_times = round(SECONDS * RATE)
    return nn.functional.pad(eeg, (0, n_times - 1)).unfold(2, n_times, STRIDE).transpose(1, 2)
