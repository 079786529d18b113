"""Studies whose parameters are all fixed, for check 3, and how their results are judged."""

import numpy as np
from scipy import stats

from demoscape.ibm.state.animals import Status, columns_of
from demoscape.inference.augmented.move_selection import plan_for
from demoscape.inference.augmented.scheduler import TunedChain, advance_chain
from demoscape.model.individuals.latent.initial_state import new_target, start_chain
from demoscape.model.individuals.loading import load_model
from demoscape.observation.emulator import emulate_with_room
from demoscape.runtime.random import named_key
from tests.exactness import field

AREA = len(field.CENTRES) * field.CELL_AREA
ELEV = field.IMAGES["elev"][field.HABITAT]
LANDSCAPE = {
    "habitat": field.CELLS,
    "cell": field.CELL,
    "crs": "local",
    "layers": {"elev": field.LAYERS["elev"]},
}
RISK = 1e-5  # that one comparison fails by chance


def fixed_model(periods, population, fixed, **others):
    study = {"periods": list(range(1, periods + 1)), "landscape": LANDSCAPE, "fixed": fixed}
    return load_model(study | {"population": population} | others, with_data=None)


def worlds(model, count):
    """One world, drawn anew that many times."""
    world, coefficients = model.world(), model.given_coefficients()
    for replicate in range(count):
        assert emulate_with_room(world, coefficients, named_key("fixed", replicate)) == Status.DONE
        yield world


def populations(model, count):
    return [columns_of(world.animals) for world in worlds(model, count)]


def posterior_counts(model, sweeps):
    """The draws of each abundance and number of recruits, by name."""
    target = new_target(model)
    tuned = TunedChain(start_chain(model, target, 1, 0), plan_for(model, target))
    advance_chain(target, tuned, 100)
    tuned.warming = False
    draws = advance_chain(target, tuned, sweeps).draws[:, len(model.parameters) :]
    return dict(zip(model.counted()[1], draws.T, strict=True))


def points_in_cells(side):
    """[cell, point, (x, y)]: an even grid within each cell, for integrals."""
    offsets = ((np.arange(side) + 0.5) / side - 0.5) * field.CELL
    return field.CENTRES[:, None] + np.stack(np.meshgrid(offsets, offsets), -1).reshape(-1, 2)


def assert_mean(draws, expected):
    """By the means of 40 batches, so that the draws may come from a chain."""
    draws = np.asarray(draws, float)
    batches = draws[: len(draws) // 40 * 40].reshape(40, -1).mean(1)
    assert stats.ttest_1samp(batches, expected).pvalue > RISK, (
        f"the mean is {draws.mean():.4g}, and its closed form {expected:.4g}"
    )


def assert_frequencies(counts, chances):
    """Outcomes expected fewer than 10 times are pooled with the likeliest."""
    counts, expected = np.asarray(counts), np.asarray(chances) * np.sum(counts)
    apart = (expected >= 10) & (np.arange(len(counts)) != expected.argmax())
    seen, due = (np.r_[one[apart], counts.sum() - one[apart].sum()] for one in (counts, expected))
    assert stats.chisquare(seen, due).pvalue > RISK, "the frequencies are not their closed form"
