"""Tell a decoder's parts whose its training windows are, which their batches do not say."""

import numpy as np
import pandas as pd
import torch

from earnet.data.splits import SESSION
from earnet.decoders import Decoder
from earnet.models.classical.personal import Cohort, PersonalReadout
from earnet.models.spatial.euclidean import EuclideanAlignment

USUAL_CALIBRATION = 60.0  # seconds


def tell_cohort(decoder: Decoder, table: pd.DataFrame, may_be_calibrated: bool) -> None:
    """`table` describes the training windows. A personal readout that is not told is not fitted."""
    spec = decoder.spec
    if not spec.classes or spec.talkers:
        return
    people = torch.tensor(pd.factorize(table["subject"])[0])
    for part in decoder.modules():
        if isinstance(part, EuclideanAlignment):
            sessions = table.groupby(SESSION, sort=False)
            is_mixed = sessions["class_index"].nunique().min() > 1
            part.people = torch.tensor(sessions.ngroup().to_numpy()) if is_mixed else people
        elif isinstance(part, PersonalReadout) and may_be_calibrated:
            labels = table["class_index"].to_numpy()
            counts = np.bincount(labels[labels >= 0], minlength=len(spec.classes))
            shares = np.sign(counts) if spec.has_states else counts
            usual = USUAL_CALIBRATION / spec.duration * shares / shares.sum()
            part.cohort = Cohort(people, torch.tensor(np.maximum(usual, np.sign(counts))))
