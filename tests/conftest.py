import gc
import logging
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

# Each example solves several models, so the quick run draws few. `make test-answers`, which CI runs, draws many.
settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("EXAMPLES", 2)),
    derandomize=True,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# The tests already run on every core, so more threads for BLAS would only wait on each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With so many modules loaded, frequent collections would take a good part of the run.
gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session")
def reference_data():
    """Networks that may not be redistributed. They lie beside the checkout, if at all."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference networks are not beside the checkout")
    return folder


@pytest.fixture
def when_logged():
    """Run an action as soon as a progress message starts with the given words."""
    logger, handler = logging.getLogger("gridopt"), logging.Handler()
    level = logger.level

    def arm(words, action):
        pending = [action]
        handler.emit = lambda record: pending and record.getMessage().startswith(words) and pending.pop()()
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)

    yield arm
    logger.removeHandler(handler)
    logger.setLevel(level)
