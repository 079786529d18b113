"""Each check must fail when a known bug is put into a copy of the package."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import demoscape
from tests.exactness.studies import long

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Bug:
    file: str
    right: str
    wrong: str
    test: str
    complaint: str  # so that a crash, or a copy that does not compile, cannot count as a catch


def _joint(study):
    test = f"test_joint_distribution.py::test_moves_keep_the_joint_distribution[{study}]"
    return test, "moves shift the joint distribution"


def _plain(study):
    test = f"test_log_density.py::test_running_total_is_the_plain_density[{study}]"
    return test, "the running total is not the plain density"


_MOVES = "model/individuals/latent/proposals/one_animal.py"
IN_CI = {
    "birth-death ratio off by one": Bug(
        _MOVES,
        "math.log(chain.animals.count - known_count(target))",
        "math.log(chain.animals.count - known_count(target) + 1)",
        *_joint("closed"),
    ),
    "detection drawn with another kernel": Bug(
        "observation/surveys/traps/likelihood.py",
        "precision = simd.filled(usual[PRECISION])",
        "precision = simd.filled(2 * usual[PRECISION])",
        *_joint("closed"),
    ),
}
OTHERS = {
    "finds drawn too far to the west": Bug(
        "observation/surveys/area_searches/geometry.py",
        "if _holds(outlines, place, x + sigma * across, y + sigma * up):",
        "if _holds(outlines, place, x + sigma * across, y + sigma * up) and across < 1 + attempt:",
        # It moves too few finds for the test of the joint distribution to see.
        "../observation/test_area_searches.py::test_points_are_drawn_as_the_kernel_falls_in_the_place",
        "the points do not follow the kernel",
    ),
    "a route taken for a polygon": Bug(
        "observation/surveys/area_searches/geometry.py",
        "(2 - outlines.are_routes) * (log_sigma",
        "2 * (log_sigma",
        *_plain("routes"),
    ),
    "fixes drawn in the cell of the centre": Bug(
        "observation/surveys/telemetry/likelihood.py",
        "east, north = draw_selected(selection, telemetry.totals, x, y, own)",
        "east, north = point_in(selection.land, cell_at(selection.land, x, y), own)",
        *_joint("collars-selecting"),
    ),
    "a collar that tells only of survivors": Bug(
        "observation/surveys/telemetry/likelihood.py",
        "records.rows[last, DEAD] = KNOWN_EXIT",
        "records.rows[last, DEAD] = 0",
        *_joint("collars-alone"),
    ),
    "paths stretched with half their Jacobian": Bug(
        "ibm/proposals/non_centred_paths.py",
        "2 * math.log(stretch)",
        "math.log(stretch)",
        *_joint("movement-normal"),
    ),
    "an independence proposal taken as symmetric": Bug(
        _MOVES,
        "return (east**2 + north**2 - (across**2 + up**2) / scale**2) / 2",
        "return 0.0",
        *_joint("closed"),
    ),
    "carried paths counted twice": Bug(
        "model/individuals/latent/proposals/non_centred_paths.py",
        "_anchor(target, chain, i), chain.animals.exit[i])",
        "0, 0)",
        *_joint("movement-normal"),
    ),
    "effects scaled with no Jacobian": Bug(
        "inference/augmented/moves/block_proposals.py",
        "return len(block.effects) * log_stretch",
        "return 0.0",
        *_joint("random-effects"),
    ),
    "kernel not renormalised in its density": Bug(
        "ibm/processes/dispersal.py",
        "math.log(whole * inside)",
        "math.log(whole)",
        *_plain("movement-normal"),
    ),
    "neighbours not told of a move": Bug(
        "ibm/logdensity/one_species.py",
        "for gained in (1.0, -1.0):",
        "for gained in (1.0,):",
        *_plain("local-density"),
    ),
    "a new parent taken as a symmetric choice": Bug(
        "model/individuals/latent/proposals/animal_updates.py",
        "if relabel and change > -math.inf:",
        "if relabel and change > math.inf:",
        *_joint("fecundity"),
    ),
    "far parents left out for a recruit that has no near one": Bug(
        "ibm/logdensity/parent_intensities.py",
        "if is_remote != own[IS_REMOTE]:",
        "if is_remote < own[IS_REMOTE]:",
        "test_log_density.py::test_parents_are_found_where_their_kernel_is_short[natal-normal]",
        "the sampler calls the simulated state impossible",
    ),
    "newcomers not told that a competitor has gone": Bug(
        "ibm/logdensity/all_species.py", "t, x, y, -1.0", "t, x, y, 0.0", *_plain("inhibition")
    ),
    "counts not told that an animal has gone": Bug(
        "observation/marginals/count_totals.py",
        "if is_in(counts, before, 0, i, t):",
        "if is_in(counts, before, 0, i, t) and t > 0:",
        *_plain("unmarked"),
    ),
    "sums of means not told that an animal has gone": Bug(
        "observation/marginals/count_sums.py",
        "before, 0, i, t, -1.0)",
        "before, 0, i, t, -1.0 * (t > 0))",
        *_plain("unmarked-sums"),
    ),
    "an animal that was read also taken for an unread mark": Bug(
        "observation/surveys/unmarked_traps/kernels.py",
        "0.0 if unread.was_read[",
        "0.0 if 0 * unread.was_read[",
        *_plain("mark-resight-proximity"),
    ),
    "a list that could mark one animal twice": Bug(
        "observation/surveys/known_marks/kernels.py",
        "_mark_of(marks, counts.in_hand) + 1",
        "_mark_of(marks, counts.in_hand) + 99",
        *_plain("known-marks-alone"),
    ),
    "marks drawn for animals wherever they live": Bug(
        "observation/surveys/known_marks/kernels.py",
        "weight = _weight(marks, mark, animals, i, column)",
        "weight = _weight(marks, mark, animals, i, column) ** 0.25",
        *_joint("known-marks-alone"),
    ),
    "lines that count beyond one of their ends": Bug(
        "observation/surveys/line_counts/kernels.py",
        "farther = beyond + 2 *",
        "farther = beyond + 1 *",
        *_plain("lines-realised"),
    ),
    "exact distances taken for half of what they are": Bug(
        "observation/surveys/point_counts/surface.py",
        "math.log(found_at(points, first, metres,",
        "math.log(found_at(points, first, metres / 2,",
        *_joint("lines-exact-alone"),
    ),
    "probabilities of detection added as if they were hazards": Bug(
        "observation/surveys/detections/kernels.py",
        "-math.log1p(-probability_counted(",
        "(probability_counted(",
        *_plain("detections-realised"),
    ),
    "animals drawn in their own cell every day": Bug(
        "observation/surveys/transects/likelihood.py",
        "cell = _draw_cell(transects, land, state, home, derive(own, 0))",
        "cell = home",
        *_joint("transects-alone"),
    ),
    "non-centred centres moved with no Jacobian": Bug(
        "model/individuals/latent/proposals/non_centred_centres.py",
        "    return jacobian\n",
        "    return 0.0\n",
        "test_exact_centres.py",
        "the Jacobian is not the map's",
    ),
    "a cohort's lives taken as all equally likely": Bug(
        "model/individuals/latent/proposals/cohort.py",
        "total += cohorts.fates[t, stratum,",
        "total += 0 * cohorts.fates[t, stratum,",
        *_joint("parents"),
    ),
    "the undetected summed out as if none could be found": Bug(
        "ibm/logdensity/independent_lives.py",
        "missed = area - effective_area[",
        "missed = area - 0 * effective_area[",
        *_joint("closed"),
    ),
    "counts allocated too often to the later animals": Bug(
        "observation/marginals/count_allocation.py",
        "* values[at] <= term:",
        "* values[at] <= 3 * term:",
        *_joint("expected+points-realised+sex+effort+layer"),
    ),
    "drift downhill in draw and density alike": Bug(
        "ibm/processes/dispersal.py",
        "x += drift *",
        "x -= drift *",
        "test_exact_movement.py::test_drift_on_a_plane_is_its_coefficient_times_the_slope",
        "and its closed form",
    ),
    "a marginal likelihood that lets an animal die before its last capture": Bug(
        "model/individuals/marginal/forward_backward.py",
        "recursion.end_weight[group] * (t >= recursion.last_seen)",
        "recursion.end_weight[group]",
        "test_marginal_likelihood.py::test_the_likelihood_is_the_plain_one[expected]",
        "the marginal likelihood is not the plain one",
    ),
    "a gradient that forgets the kernel's divisor": Bug(
        "model/individuals/marginal/movement/kernels.py",
        "else -by_log_leaving",
        "else 0 * by_log_leaving",
        "test_marginal_likelihood.py::test_the_gradient_is_that_of_finite_differences"
        "[expected+movement-selection]",
        "the gradient is not the slope",
    ),
    "every detected animal drawn as new when first caught": Bug(
        "model/individuals/marginal/life_sampling.py",
        "left -= tables.entering[",
        "left -= 9 * tables.entering[",
        "test_marginal_posterior.py::test_redrawing_the_animals_keeps_the_joint_distribution"
        "[expected+b+movement-selection]",
        "redrawn animals differ",
    ),
    "a pool whose animals can be away when they are seen": Bug(
        "model/individuals/marginal/histories.py",
        "possible & ~was_seen[..., None]",
        "possible",
        "test_marginal_likelihood.py::test_the_likelihood_is_the_plain_one[pool]",
        "the marginal likelihood is not the plain one",
    ),
    "a gradient that forgets the conditioning on first capture": Bug(
        "model/individuals/marginal/releases.py",
        "-= weight * values[row, column] / total",
        "-= 0.0",
        "test_marginal_likelihood.py::test_the_gradient_is_that_of_finite_differences"
        "[first-capture]",
        "the gradient is not the slope",
    ),
    "births weighed as if every animal were a parent twice": Bug(
        "model/individuals/marginal/pseudo_marginal.py",
        "births += recruitment_of(",
        "births += 2 * recruitment_of(",
        "test_pseudo_marginal.py::test_pseudo_marginal_steps_keep_the_joint_distribution[parents]",
        "moves shift the joint distribution",
    ),
    "assumed numbers taken for the realised ones": Bug(
        "model/individuals/marginal/pseudo_marginal.py",
        "return total + self.log_weight, gradient",
        "return total, gradient",
        "test_pseudo_marginal.py::test_pseudo_marginal_steps_keep_the_joint_distribution[parents]",
        "moves shift the joint distribution",
    ),
    "a delayed acceptance that counts the coarse density twice": Bug(
        "inference/marginal/individuals/chain.py",
        "log_density - end.log_density, here.log_density - start.log_density",
        "log_density, here.log_density",
        "test_marginal_posterior.py::test_the_two_engines_have_one_posterior[closed+lures-delayed]",
        "the engines disagree",
    ),
    "candidates with the wrong proposal density": Bug(
        "inference/algorithms/independence.py",
        "return usual, np.logaddexp(wide, long)",
        "return 0 * usual, 0 * wide",
        "test_marginal_posterior.py::test_the_two_engines_have_one_posterior[closed+h2-surrogate]",
        "the engines disagree",
    ),
    "twice the newcomers expected, through a whole fit": Bug(
        "ibm/processes/recruitment.py",
        "return mean + births *",
        "return 2 * mean + births *",
        "test_calibration.py::test_true_values_rank_evenly_among_the_draws[closed]",
        "the ranks are uneven",
    ),
}


def test_every_bug_can_still_be_planted():
    for name, bug in (IN_CI | OTHERS).items():
        source = (Path(demoscape.__file__).parent / bug.file).read_text(encoding="utf-8")
        assert source.count(bug.right) == 1, f"{bug.file} has changed: plant '{name}' another way"


@pytest.mark.parametrize("name", [*IN_CI, *long(OTHERS)])
def test_a_planted_bug_is_caught(name, tmp_path):
    bug, ignored = (IN_CI | OTHERS)[name], shutil.ignore_patterns("__pycache__", "stored")
    shutil.copytree(Path(demoscape.__file__).parent, tmp_path / "demoscape", ignore=ignored)
    shutil.copytree(HERE.parent, tmp_path / "tests", ignore=ignored)
    (tmp_path / "pytest.ini").write_text("[pytest]\nmarkers =\n  slow\n  long\n")
    path = tmp_path / "demoscape" / bug.file
    source = path.read_text(encoding="utf-8")
    assert source.count(bug.right) == 1, f"{bug.file} has changed: plant this bug another way"
    path.write_text(source.replace(bug.right, bug.wrong), encoding="utf-8")
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=line", f"tests/{HERE.name}/{bug.test}"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path), "DEMOSCAPE_CACHE": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
        check=False,
    )
    print(result.stdout, result.stderr)
    assert result.returncode == pytest.ExitCode.TESTS_FAILED
    assert bug.complaint in result.stdout
