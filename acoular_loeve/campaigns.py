"""Many recordings in one call, with one summary table."""

import os
import traceback
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Executor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import acoular as ac

from ._base.progress import progress
from ._base.threads import num_threads, thread_limit
from ._base.warnings import collected_warnings
from ._cache.digest import content_digest
from ._maths.speed.frames import GAP
from ._pipeline.csv_output import LIST_HEADER, Cell, ascii_unit, list_cells, rounded, write_table
from ._pipeline.inputs import OF_THE_PICTURE, Inputs, PathLike, open_inputs, open_microphones
from ._pipeline.outputs import Outputs, output_name, prepare, spares, write_files
from ._pipeline.photo import with_photo
from ._pipeline.speed_laws import FILES, write_speed_laws
from ._pipeline.traffic import passby_levels, planned_passbys, require_traffic
from ._pipeline.workers import in_processes
from .analysis import heard, map_passby
from .motion.straight import MotionEstimate
from .results import MapResult, read_result
from .settings import MapSettings
from .site import Site

SUMMARY = "summary.csv"
_HEADER = (
    *("recording", "status", "result", "speed_m_s", "speed_uncertainty_m_s", "direction"),
    *("passing_time_s", "sources", "loudest_x_m", "loudest_y_m", "loudest_level_a_db"),
    *("level_unit", "messages", "heading_deg", "acceleration_m_s2", *LIST_HEADER),
)
_OF_A_PASSBY = "distance_m", "start_t_s", "duration_s", "l_afmax_db", "l_ae_db", "passed_alone"


@dataclass(frozen=True)
class Outcome:
    """What became of one recording of a campaign.

    Attributes
    ----------
    recording : pathlib.Path
        The file or folder.
    status : {'mapped', 'skipped', 'failed'}
        'skipped' means that an earlier run has mapped it.
    result_path : pathlib.Path or None
        The file for `read_result`; None after a failure.
    messages : tuple of str
        The error of a failure, or else the warnings.
    traceback : str
        Where a failure arose.
    """

    recording: Path
    status: Literal["mapped", "skipped", "failed"]
    result_path: Path | None
    messages: tuple[str, ...]
    traceback: str = field(default="", repr=False, compare=False)


class _Report(NamedTuple):
    outcome: Outcome
    #: Its cells of the summary, from the speed to the unit, and those after the messages.
    cells: list[Cell]


@dataclass(frozen=True)
class _Job:
    """All that a worker needs for one recording, in types that can be pickled."""

    recording: Path
    #: The traits of the microphones.
    array: dict[str, Any]
    settings: MapSettings
    outputs: Outputs
    overwrite: bool
    threads: int | None
    #: Beside bodies: Acoular's cache folder and its mode, which a worker process does not inherit.
    cache: tuple[str, str] | None
    #: The further lanes and the gap, if every pass-by is to be mapped.
    road: tuple[tuple[float, ...], float] | None


def run_campaign(
    recordings: Iterable[PathLike],
    mics: PathLike | ac.MicGeom,
    settings: MapSettings | Sequence[MapSettings],
    output: PathLike,
    *,
    executor: Executor | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    every_passby: bool = False,
    lanes: Sequence[float] = (),
    gap: float | None = None,
) -> list[Outcome]:
    """Map many recordings, and write their results, tables and pictures and a 'summary.csv'.

    A recording that fails does not stop the others. One is skipped if it has a result from the
    same samples and microphones, and from the same settings as far as they change a number. With
    `parts`, their levels against the speed go to 'part_levels.csv', 'speed_laws.csv' and
    'speed_laws.png'.

    Parameters
    ----------
    recordings : iterable of path-like
        Files, or folders of one file per channel.
    mics : path-like or acoular.MicGeom
        What `load_microphones` takes, or a geometry.
    settings : MapSettings or sequence of MapSettings
        One for all recordings, or one for each. A recording may be listed once for each window.
    output : path-like
        The folder for all files. It is made if it is missing.
    executor : concurrent.futures.Executor, optional
        Where the recordings are mapped, such as Dask's ``client.get_executor(pure=False)``. Its
        workers must see the same paths. The default is this process, or those of `jobs`.
    threads : int, optional
        The threads for each recording. The default is one with an executor, and otherwise a share
        of all.
    overwrite : bool
        Whether outputs from another file or other settings are replaced. If not, their recording
        counts as failed.
    jobs : int
        Without an executor: the recordings that are mapped at a time, each in a process of its own.
        Above 1, a script needs the guard ``if __name__ == "__main__"``.
    every_passby : bool
        Whether each pass-by of a recording is found, as by `find_passbys`, and mapped with the
        sound of its neighbours subtracted. Each gets its own files, outcome and row of the summary.
    lanes : sequence of float, optional
        With `every_passby`: the z of further lanes, besides the settings' `distance`.
    gap : float, optional
        With `every_passby`: that of `find_passbys`.

    Returns
    -------
    list of Outcome
        For each recording: its `recording`, `status` ('mapped', 'skipped' or 'failed'),
        `result_path`, `messages` and `traceback`.
    """
    paths = _absolute(recordings)
    chosen = [settings] * len(paths) if isinstance(settings, MapSettings) else list(settings)
    if len(chosen) != len(paths):
        raise ValueError(f"Give one MapSettings, or {len(paths)}: one for each recording.")
    if threads is not None and threads < 1:
        raise ValueError(f"`threads` must be at least 1, not {threads}.")
    if jobs < 1 or (jobs > 1 and executor is not None):
        raise ValueError(f"`jobs` must be at least 1, and with an executor just 1, not {jobs}.")
    if not every_passby and (len(lanes) or gap is not None):
        raise ValueError("`lanes` and `gap` are for finding pass-bys. Give `every_passby` too.")
    for each in chosen if every_passby else ():
        require_traffic(each)
    road = (tuple(lanes), GAP if gap is None else gap) if every_passby else None
    jobs = min(jobs, len(paths))
    threads = threads or (max(1, num_threads() // jobs) if executor is None else 1)
    folder = Path(output).expanduser().absolute()
    arrays = {each: _array(open_microphones(mics, each)) for each in set(chosen)}
    cache = None
    if any(Site.of(vars(each)).bodies for each in arrays):  # asking for the folder makes it
        cache = str(Path(ac.config.cache_dir).absolute()), ac.config.global_caching
    work = [
        _Job(path, arrays[each], each, Outputs(folder / name), overwrite, threads, cache, road)
        for path, each, name in zip(paths, chosen, _names(paths, chosen), strict=True)
    ]
    summary = folder / SUMMARY
    laws = [folder / name for name in FILES if any(each.parts for each in chosen)]
    prepare([summary, *laws], overwrite or _is_summary(summary), [mics])
    prepare([path for job in work for path in job.outputs.paths], True, [mics, *paths])
    with closing(_run(work, executor, jobs)) as done:
        by_job = sorted(progress(done, "Recordings", len(work)))
    reports = [report for _, own in by_job for report in own]
    header = _HEADER + _OF_A_PASSBY * every_passby
    rows = [header, *(_row(*report, len(header)) for report in reports)]
    write_files({summary: lambda draft: write_table(draft, rows)}, overwrite=True)
    if laws:
        write_speed_laws(filter(None, (report.outcome.result_path for report in reports)), folder)
    return [report.outcome for report in reports]


def _absolute(recordings: Iterable[PathLike]) -> list[Path]:
    if isinstance(recordings, str | os.PathLike):
        raise TypeError("`recordings` is a list of paths, such as Path('day1').glob('*.wav').")
    paths = [Path(os.path.abspath(Path(each).expanduser())) for each in recordings]  # noqa: PTH100
    if not paths:
        raise ValueError("The campaign has no recordings. Check the paths or their pattern.")
    return paths


def _array(mics: ac.MicGeom) -> dict[str, Any]:
    return {"pos_total": mics.pos_total, "invalid_channels": list(mics.invalid_channels)}


def _names(paths: list[Path], settings: list[MapSettings]) -> list[str]:
    """Name the outputs. Those that would be the same get their start, or the path's digest."""
    windows = [(path, f"{each.start_t:.9g}") for path, each in zip(paths, settings, strict=True)]
    (path, _), count = Counter(windows).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"{path} is listed {count} times. List each recording once, or once for each `start_t`."
        )
    uses = Counter(paths)
    names = [
        output_name(path) + (f"_{start}s" if uses[path] > 1 else "") for path, start in windows
    ]
    counts = Counter(name.casefold() for name in names)
    return [
        name + content_digest(path)[:9] if counts[name.casefold()] > 1 else name
        for name, path in zip(names, paths, strict=True)
    ]


def _is_summary(path: Path) -> bool:
    """Whether an earlier run wrote this file."""
    with suppress(OSError), path.open("rb") as file:
        return file.readline(1000).replace(b'"', b"").startswith(",".join(_HEADER[:3]).encode())
    return False


def _run(
    work: list[_Job], executor: Executor | None, jobs: int
) -> Generator[tuple[int, list[_Report]], None, None]:
    """Do the jobs, and yield their indices and reports in any order.

    Beside bodies, the first job runs alone. The others then find its table of the field in the
    cache, and need not all compute the same one.
    """
    alone = int(work[0].cache is not None)
    for first, some in ((0, work[:alone]), (alone, work[alone:])):
        with closing(_run_together(some, executor, jobs)) as done:
            yield from ((first + index, reports) for index, reports in done)


def _run_together(
    work: list[_Job], executor: Executor | None, jobs: int
) -> Generator[tuple[int, list[_Report]], None, None]:
    if executor is not None:
        yield from _on_executor(work, executor)
    elif jobs > 1:  # spawned, since a fork would copy the locks of our threads
        yield from _in_processes(dict(enumerate(work)), jobs, "spawn")
    else:
        yield from enumerate(map(_work, work))


def _in_processes(
    work: dict[int, _Job], count: int, method: str | None
) -> Generator[tuple[int, list[_Report]], None, None]:
    indices, jobs = list(work), list(work.values())
    for i, report in in_processes(_work, jobs, count, method):
        yield indices[i], [_failure(jobs[i], report)] if isinstance(report, Exception) else report


def _on_executor(
    work: list[_Job], executor: Executor
) -> Generator[tuple[int, list[_Report]], None, None]:
    """Run the jobs on a user's executor, and yield the index and the reports of each."""
    left, futures = dict(enumerate(work)), []
    try:
        with suppress(BrokenProcessPool):
            for job in work:
                futures.append(executor.submit(_work, job))
        for index, future in enumerate(futures):
            try:
                report = future.result()
            except BrokenProcessPool:
                continue
            except Exception as error:  # such as a worker that a cluster has lost
                report = [_failure(work[index], error)]
            del left[index]
            yield index, report
    finally:
        for future in futures:
            future.cancel()
    # One death breaks a whole ProcessPoolExecutor. The rest is done in a process like its own.
    yield from _in_processes(left, 1, None)


def _work(job: _Job) -> list[_Report]:
    """Map one recording, or each of its pass-bys, and write the outputs unless that is done."""
    if job.cache is not None:
        ac.config.cache_dir, ac.config.global_caching = job.cache
    with thread_limit(job.threads):
        if job.road is None:
            return [_attempt(job, None)]
        try:
            with collected_warnings():  # each pass-by gives those of its own window
                mics = ac.MicGeom(**job.array)
                plans = planned_passbys(job.recording, mics, job.settings, *job.road)
        except Exception as error:
            return [_failure(job, error)]
        reports = []
        for settings, found in plans:
            stem, track = job.outputs.stem, found.trajectory
            name = (
                f"{stem.name}_{track.passing_time:07.2f}s_{track.distance:.1f}m{track.direction:+d}"
            )
            own = replace(job, settings=settings, outputs=Outputs(stem.with_name(name)))
            reports.append(_attempt(own, found))
        return reports


def _attempt(job: _Job, found: MotionEstimate | None) -> _Report:
    try:
        return _complete(job, found)
    except Exception as error:  # whatever a file holds, the campaign goes on
        when = f"The pass-by at {found.trajectory.passing_time:.2f} s: " if found else ""
        return _failure(job, error, when)


def _complete(job: _Job, found: MotionEstimate | None) -> _Report:
    """Map one window. `found` is its motion, if a search for every pass-by has given it."""
    outputs, more = job.outputs, list[Cell]()
    with_geometry = replace(job.settings, mic_unit=None, mic_dataset=None)  # they are applied
    with collected_warnings() as warned:
        inputs = open_inputs(job.recording, ac.MicGeom(**job.array), with_geometry)
        earlier = result = _earlier(outputs, inputs)
        old = list(filter(os.path.lexists, outputs.paths_for(vars(job.settings))))
        if old and not (earlier or job.overwrite):
            raise FileExistsError(
                f"{old[0]} is not from these samples with these settings and this release. "
                "Give `overwrite`, or another `output`."
            )
        if found is not None or result is None:
            stages = heard(replace(inputs, passby=replace(inputs.passby, given_estimate=found)))
        if found is not None:
            window = job.settings.distance, job.settings.start_t, found.trajectory.duration
            levels = rounded(passby_levels(stages[1], found), 2)
            more = [*rounded(window, 3), *levels, "no" if found.others else "yes"]
        if result is None:
            result = replace(map_passby(inputs, *stages), warnings=tuple(warned))
    path = outputs.paths[0]
    # A track sets the distance, and the temperature sets the speed of sound.
    settings = asdict(job.settings) | {n: result.settings[n] for n in ("distance", "sound_speed")}
    with collected_warnings() as notes:
        result = with_photo(replace(result, settings=settings))
        if not earlier or not outputs.are_complete(earlier):
            path = outputs.write(result, job.overwrite or bool(earlier))[0]
        elif _look(result) != _look(earlier):
            path = outputs.write(result, True, table=False)[0]
    # A file that is still held open has to be named, which is not done for a skipped recording.
    status: Any = "skipped" if earlier and not notes else "mapped"
    outcome = Outcome(job.recording, status, path, (*result.warnings, *notes))
    return _Report(outcome, _cells(result) + more)


def _earlier(outputs: Outputs, inputs: Inputs) -> MapResult | None:
    """Read the result of an earlier run on the same inputs, if there is one."""
    path = outputs.paths[0]
    try:
        result = read_result([path, *spares(path)][-1])
    except (FileNotFoundError, ValueError):
        return None
    return result if result.fingerprint == inputs.fingerprint else None


def _look(result: MapResult) -> str:
    """Hash the settings that change only the picture, and the content of the photograph."""
    return content_digest([result.settings[name] for name in OF_THE_PICTURE], result.photo)


def _failure(job: _Job, error: Exception, prefix: str = "") -> _Report:
    message = " ".join(str(error).split()) or type(error).__name__
    trace = "".join(traceback.format_exception(error)) if error.__traceback__ else ""
    outcome = Outcome(job.recording, "failed", None, (prefix + message,), trace)
    return _Report(outcome, [])


def _cells(result: MapResult) -> list[Cell]:
    """Write a result's cells in the campaign's summary."""
    loudest: Sequence[Cell] = [None] * 3
    if result.sources:
        first = result.sources[0]
        loudest = rounded(first.position[:2], 3) + rounded([first.level_a], 2)
    return [
        *rounded([result.speed, result.speed_uncertainty], 3),
        result.direction,
        *rounded([result.passing_time], 4),
        len(result.sources),
        *loudest,
        ascii_unit(result),
        *rounded([result.heading], 1),
        *rounded([result.acceleration], 3),
        *list_cells(result),
    ]


def _row(outcome: Outcome, cells: list[Cell], columns: int) -> list[Cell]:
    cells = cells or [None] * (columns - 4)
    path = outcome.result_path
    state = ("failed", None) if path is None else ("done", path.name)
    row, at = [str(outcome.recording), *state, *cells], _HEADER.index("messages")
    return [*row[:at], " ".join(outcome.messages), *row[at:]]
