"""Run the cells that a study's folder still lacks."""

from collections.abc import Callable
from functools import partial

from opf_verify.case import Case
from opf_verify.case.validation import MAX_USERS
from opf_verify.errors import InputError
from opf_verify.files import StrPath
from opf_verify.generators.paper_users import MAX_SEED, check_count
from opf_verify.parallel import Executor
from opf_verify.solvers.paper_model import to_paper
from opf_verify.study.cells import Record, case_of, run_cell
from opf_verify.study.design import Cell, Draw, Experiments, Settings
from opf_verify.study.folder import StudyFolder

MAX_CELLS = 1_000_000


def run_study(
    feeder: Case,
    path: StrPath,
    settings: Settings,
    grid: Experiments,
    executor: Executor,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Record]:
    """Every record in the folder once `grid` is complete, those of earlier grids included."""
    _check(feeder, settings, grid)
    folder = StudyFolder(path, feeder, settings)
    cells = grid.cells()
    finished = {cell for cell, record in folder.records().items() if record.status != "lost"}
    missing = [cell for cell in cells if cell not in finished]
    done = len(cells) - len(missing)
    progress(done, len(cells))
    run = partial(run_cell, feeder, settings)
    for record in executor.map(run, missing, ordered=False, if_lost=_lost):
        folder.save(record)
        done += 1
        progress(done, len(cells))
    return list(folder.records().values())


def _lost(cell: Cell) -> Record:
    return Record(cell, "lost")


def _check(feeder: Case, settings: Settings, grid: Experiments) -> None:
    """Refuse what would fail later, before a folder is bound to these settings."""
    each_repetition = len(grid.scenarios) * (4 * len(grid.users) + 3 * len(grid.epsilons))
    if grid.repetitions * each_repetition > MAX_CELLS:
        raise InputError(f"the grid is past the limit of {MAX_CELLS:,} cells; make it smaller")
    check_count("users", max(*grid.users, grid.epsilon_users), 1, MAX_USERS)
    check_count("seed", grid.seed, 0, MAX_SEED + 1 - grid.repetitions)
    case = case_of(feeder, settings, Draw(grid.scenarios[0], 1, grid.seed))
    if {"ptas", "sampled"} & set(grid.methods):
        try:
            to_paper(case)
        except InputError as error:
            error.problem = error.problem.partition(";")[0] + "; use --methods scip search"
            raise
