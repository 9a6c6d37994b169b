"""Any mental state from band spectra, as trained or centred on a new person's own signal."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from earnet.data.windows import Batch
from earnet.decoders.contract import CannotLearnError, State
from earnet.decoders.decoder import Decoder
from earnet.features.band_spectra import BandSpectra
from earnet.features.recent import Recent
from earnet.models.classical.personal import PersonalReadout
from earnet.models.state import estimates
from earnet.models.state.centre import VIEWS, Centre
from earnet.models.state.readouts import METHODS, Readouts, Views
from earnet.signal.rhythms import bands_within
from earnet.support.errors import one_of, positive, positive_grid

CENTRED = "_adapted"  # ends the name of a method that is meant to be adapted before it decides
ADAPTED = {name + CENTRED: name for name in METHODS}
PERSONAL_VIEWS = {"auto": "tangent", "lda": "power"}  # any other method is named after its view
RUNNING_WINDOWS = 120  # that a running centre remembers


class StateDecoder(Decoder, kind="state"):
    """It trains on `encode`'s spectra, whose `sequence` is their session.

    `plain` readouts see windows about the training data's centre. `centred` ones learn from each
    session about its own centre, and decide once the decoder is `adapted` or `running`. If
    it was trained on several people, a `personal` readout decides once it has learned a new one.
    """

    gives_probabilities = True
    needs_context = True
    methods: ClassVar[Sequence[str]] = METHODS
    will_adapt = True  # if not, the centred readouts are not fitted
    recent: Recent | None = None  # sessions' views, which the next fit may share with earlier ones

    def __init__(
        self,
        spec: dict[str, Any],
        method: str,
        shrinkage: float,
        ridge: float | Sequence[float],
        seed: int,
        adapted: bool = False,
        running: bool = False,
    ) -> None:
        ridges = positive_grid("model.ridge", ridge)
        super().__init__(spec, method=method, shrinkage=shrinkage, ridge=ridges, seed=seed)
        self.settings |= {"adapted": adapted, "running": running}
        one_of("model.method", method, [*self.methods, *(name + CENTRED for name in self.methods)])
        self.bands = bands_within(self.spec.band, self.spec.step or self.spec.duration)
        self.shrinkage = positive("model.shrinkage", shrinkage, at_most=1)
        self.spectra = BandSpectra(self.bands, self.sfreq)
        self.centre = self._new_centre()
        self.plain, self.centred = (self._new_readouts(ridges, seed) for _ in range(2))
        self.personal: Any = nn.ModuleDict({view: PersonalReadout() for view in VIEWS})

    @property
    def method(self) -> str:
        return str(self.settings["method"]).removesuffix(CENTRED)

    def feature_key(self) -> Hashable:
        return self.sfreq, *self.bands, self.spec.n_lead

    def encode(self, windows: Tensor) -> Tensor:
        """Give spectra `(batch, bands, channels, channels + 2)`, as `BandSpectra` does.

        The windows are `(batch, channels, lead + times)`, in microvolts.
        """
        return self.spectra(windows[..., self.spec.n_lead :])

    def features_of_channels(self, features: Tensor, places: list[int]) -> Tensor:
        """Cut spectra `(batch, bands, channels, channels + 2)` to the channels at `places`."""
        return features[:, :, places][..., [*places, -2, -1]]

    def fit(self, batches: Iterable[Batch]) -> None:
        spectra, labels, sessions, groups, rows = Batch.joined(batches).labelled()
        self.plain.fit(plain_views := self.centre.fit_views(spectra), labels, groups)
        for view in dict.fromkeys([self._personal_view, PERSONAL_VIEWS["lda"]]):
            self.personal[view].fit(plain_views[view], labels, rows)
        recent = self.recent or Recent()
        self.recent = None
        if not self.will_adapt:
            return
        order = sessions.argsort(stable=True)
        sizes = sessions.unique(return_counts=True)[1].tolist()
        alive = self.centre.course.isfinite()
        views = recent.each(
            lambda part: self.centre_of(part)(part), spectra[order].split(sizes), alive
        )
        joined = {
            name: torch.cat([session_views[name] for session_views in views]) for name in VIEWS
        }
        self.centred.fit(joined, self._about_sessions(labels[order], sizes), groups[order])

    def centre_of(self, spectra: Tensor) -> Centre:
        """Fit a new centre to spectra `(windows, bands, channels, channels + 2)`."""
        centre = self._new_centre().fit(spectra)
        centre.course = centre.course.where(self.centre.course.isfinite(), torch.nan)
        return centre

    def step_each(
        self, work: Tensor, variants: Sequence[Self], states: Sequence[State]
    ) -> list[Tensor]:
        """Give each variant's scores `(batch, classes or 1)`.

        `work` is the spectra, `(batch, bands, channels, channels + 2)`. Variants differ only in
        their method, and so share the views and one state.
        """
        first = variants[0]
        if first.settings["running"]:
            head_start = RUNNING_WINDOWS // 4 if first.settings["adapted"] else 1
            views = first.centre.running(work, states[0], head_start, RUNNING_WINDOWS)
        else:
            views = first.centre(work)
        return [variant._scores(views) for variant in variants]

    def absorb(self, spectra: list[Tensor]) -> None:
        """Centre the decoder on a person's spectra, each `(bands, channels, channels + 2)`."""
        self.centre = self.centre_of(torch.stack(spectra).to(self.device))
        self.settings["adapted"] = True

    def learn(self, spectra: list[Tensor], labels: Tensor, forget: float) -> None:
        """Learn from spectra, each `(bands, channels, channels + 2)`, and labels `(windows,)`."""
        views = self.centre(torch.stack(spectra))
        if (personal := self.personal[self._personal_view]).is_fitted:
            personal.learn(views[self._personal_view], labels, forget)
        elif self.method == "lda":
            raise CannotLearnError("lda cannot be updated. Train with model.method=auto.")
        else:
            self._readouts.update(views, labels, forget)

    def cautions(self) -> list[str]:
        waits = self.settings["method"] != self.method and self._readouts is self.plain
        note = f"It is not adapted, and so decided as {self.method}. Give adapt=FILE."
        return super().cautions() + [note] * waits

    def _scores(self, views: Views) -> Tensor:
        """Map views, each `(batch, features)`, to this method's `(batch, classes or 1)`."""
        if (personal := self.personal[self._personal_view]).has_person:
            return personal(views[self._personal_view]).softmax(1)
        return self._readouts(views, self.method)

    @property
    def _personal_view(self) -> str:
        return PERSONAL_VIEWS.get(self.method, self.method)

    @property
    def _readouts(self) -> Any:
        return self.centred if self.settings["adapted"] or self.settings["running"] else self.plain

    def _new_centre(self) -> Centre:
        return Centre(self.bands, self.shrinkage)

    def _new_readouts(self, ridges: Sequence[float], seed: int) -> Any:
        return Readouts(len(self.classes), ridges, seed)

    def _about_sessions(self, labels: Tensor, sizes: list[int]) -> Tensor:
        """Give the targets `(windows,)` that centred views can tell, for sessions of `sizes`."""
        return labels


class RatingDecoder(StateDecoder, kind="rating"):
    """A number in place of classes. Once adapted, it tells how far from usual a person is."""

    gives_probabilities = False
    methods = estimates.METHODS

    def _new_readouts(self, ridges: Sequence[float], seed: int) -> Any:
        return estimates.Estimates(ridges)

    def _about_sessions(self, labels: Tensor, sizes: list[int]) -> Tensor:
        """Shift each session's ratings to the overall mean, and give them all, `(windows,)`."""
        return (
            torch.cat([ratings - ratings.mean() for ratings in labels.split(sizes)]) + labels.mean()
        )
