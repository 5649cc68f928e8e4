import shutil
from pathlib import Path

import numpy as np
import pytest

import chaosrecon as cr

#: `fit_briefly`, stopped after five of its ten rounds. It must resume in every release.
FORMAT_1 = Path(__file__).with_name("checkpoint-format-1.nc")


def fit_briefly(checkpoint):
    # Whole numbers, so that the data is the same to the bit on every machine.
    triangle = np.abs(np.arange(1000) % 23 - 11)
    return cr.fit(triangle, cells=4, updates=400, ensemble=1, checkpoint=checkpoint)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_format_1_resumes_where_it_stopped(tmp_path):
    history = fit_briefly(shutil.copy(FORMAT_1, tmp_path)).history
    assert history["update"].values.tolist() == list(range(40, 401, 40))
    # Training from scratch would start over at the first loss.
    assert history.loss[5] < history.loss[4] < history.loss[0]


def test_a_checkpoint_and_a_model_are_not_taken_for_each_other(tmp_path):
    with pytest.raises(cr.InputError, match="not a chaosrecon model, but a chaosrecon checkpoint"):
        cr.load(FORMAT_1)
    model = shutil.copy(FORMAT_1.with_name("model-format-1.nc"), tmp_path)
    with pytest.raises(cr.InputError, match="not a chaosrecon checkpoint"):
        fit_briefly(model)
    assert cr.is_model(model)
